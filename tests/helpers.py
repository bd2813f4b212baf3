"""Short ways to ask the public interface for one answer."""

import planner


def row(model, data, method, **keywords):
    """The one row of `analyze` for a method."""
    (found,) = planner.analyze(model, data, methods=[method], **keywords).to_dataframe().to_dict("records")
    return found


def limits(model, data, method, **keywords):
    """A method's lower and upper limit."""
    found = row(model, data, method, **keywords)
    return found["lower"], found["upper"]


def metrics(model, design, truth, method, **keywords):
    """A method's metrics in one cell, by name."""
    rows = planner.evaluate(model, design, truth, methods=[method], **keywords).to_dataframe()
    assert rows["metric"].is_unique
    return dict(zip(rows["metric"], rows["value"], strict=True))


def over_grid(model, design, truth, method, metric, **keywords):
    """One metric of a method in every possible cell."""
    rows = planner.evaluate(model, design, truth, methods=[method], metrics=[metric], **keywords).to_dataframe()
    return rows["value"].to_numpy()
