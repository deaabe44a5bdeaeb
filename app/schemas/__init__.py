"""The pydantic models of requests and answers. Requests are parsed with them; answers are only described by them."""
