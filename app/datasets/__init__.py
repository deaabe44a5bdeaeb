"""Operations on a dataset's table: edits, Parquet export, and the demo dataset."""
