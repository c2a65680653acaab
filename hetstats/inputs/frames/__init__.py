"""Any table as typed columns: labels, numbers in text, and partitions."""
