"""report.png, drawn from the files of a result folder."""
