"""Time calls, and word the results."""

from statistics import median
from time import perf_counter


def seconds(call, inputs, limit=1.0):
    """The median time of call(input), over as many of the inputs as fit in `limit` seconds.

    Each input is used once, so no query finds its own data in the CPU's cache. The first call is not timed.
    """
    call(inputs[0])
    times, deadline = [], perf_counter() + limit
    for given in inputs[1:]:
        began = perf_counter()
        call(given)
        times.append((now := perf_counter()) - began)
        if now > deadline:
            break
    return median(times)


def in_turns(*timed, rounds=7, limit=0.2):
    """`seconds` for each (call, inputs), taken in turns, so that a drift in the machine's speed falls on all alike."""
    turns = [[seconds(call, inputs[turn::rounds], limit) for call, inputs in timed] for turn in range(rounds)]
    return [median(times) for times in zip(*turns, strict=True)]


def once(call):
    began = perf_counter()
    call()
    return perf_counter() - began


def repeated(call, times=5):
    return median(once(call) for _ in range(times))


def duration(time):
    unit, scale = ("µs", 1e6) if time < 1e-3 else ("ms", 1e3) if time < 1 else ("s", 1)
    return f"{number(time * scale)} {unit}"


def number(value):
    """Two or three digits, which is all that a timing holds."""
    if value >= 100:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.0f}" if value >= 20 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
