"""Which rows to leave out, as the output sees it and as the inputs do."""
