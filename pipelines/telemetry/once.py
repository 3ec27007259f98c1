"""Methods whose work is done once in a run."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from ingest.errors import InputError

Owner = TypeVar("Owner")
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def once(method: Callable[Concatenate[Owner, Arguments], Value]) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Keep a method's value, or its InputError, for as long as its object lives. No caller may change the value.

    `functools.cache` would keep every run's arrays alive in a process that makes many runs.
    """

    @wraps(method)
    def kept(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        values: dict[object, Value | InputError] = vars(owner).setdefault("_once", {})
        key = (method.__name__, *args, *kwargs.items())
        if key not in values:
            try:
                values[key] = method(owner, *args, **kwargs)
            except InputError as error:
                values[key] = error
        if isinstance(value := values[key], InputError):
            raise value
        return value

    return kept
