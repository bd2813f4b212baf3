"""From a file of any format to sheets of cells, and what one cell may mean. Nothing here knows of a model."""
