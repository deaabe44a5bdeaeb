"""One module or folder for each search structure: its arrays, its build and its search."""
