"""Private: CSV and XLSX tables."""
