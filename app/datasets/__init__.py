"""What is done to a stored table: edits, the export, and the demo."""
