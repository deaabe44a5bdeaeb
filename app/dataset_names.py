"""The rule for a dataset's name. The command line imports this, so it uses the standard library alone."""

import re

NAME = re.compile("[a-z0-9_-]{1,64}")
NAME_FORM = "1 to 64 of the characters a-z, 0-9, _ and -"
NAME_RULE = f"a dataset's name is {NAME_FORM}"
