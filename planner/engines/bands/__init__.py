"""The fast way to sum, for many truths that share a design and have one or two independent counts.

The methods' table is computed once, in bands of rows that reach only over the columns that some truth needs:

                 the longer count →
               ┌───────┬───────┬───────┬───────┐
    the other  │ tile  │ tile  │ tile  │ tile  │     Each cell's outcomes are a rectangle in this table. The cells are
    count      ├───────┼───────┼───────┴───────┘     sorted by their rows, so those that meet a band are neighbours.
        ↓      │ tile  │ tile  │  ◄── a band
               ├───────┼───────┘                     With one count, each row is a single outcome.
               │ tile  │
               └───────┘

`tables` chooses the tables and cuts them into bands, from the cells' rough windows. `launches` sends them to the
kernels in `one_count` and `two_counts`, or on a card to that in `blocks`. A cell whose probabilities then fall short
of 1, or whose sums lose digits, is left for the general way.
"""
