"""What people look at: charts, the report, and tables for the terminal."""
