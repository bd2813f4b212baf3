"""From a user's file to a model's data, by one explicit reading that is shown with the result.

    sheets  → finding → meanings → summaries → table → layouts → account
    cells     headers   what each  rows that   typed   the       the reading
              and rows  column is  are totals  columns data      in words

`reading.read_table` takes those steps, the same way for every model. Where two readings are plausible, it asks.
"""
