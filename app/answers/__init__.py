"""Write what a query found as the body of a response."""
