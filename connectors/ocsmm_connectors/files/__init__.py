"""Reading files as people save them: delimited text, JSON and Parquet, in constant memory."""
