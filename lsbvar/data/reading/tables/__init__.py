"""From cells to typed records, whatever the table's layout."""
