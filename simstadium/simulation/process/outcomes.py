"""How a customer's part in the sale can end."""

OUTCOMES = (
    "bought",
    "declined",
    "sold_out",
    "stayed_away",
    "gave_up",
    "outage",
    "room_full",
    "hold_expired",
    "payment_failed",
    "abandoned",
    "missed_slot",
    "closed",
)
(
    BOUGHT,
    WANTED_NOTHING,
    SOLD_OUT,
    STAYED_AWAY,
    RENEGED,
    OUTAGE,
    BALKED,
    HOLD_EXPIRED,
    PAYMENT_FAILED,
    ABANDONED,
    MISSED_SLOT,
    CLOSED,
) = range(len(OUTCOMES))

UNDECIDED, ABSENT = -1, -2
"""UNDECIDED customers have not finished yet. ABSENT ones were drawn, but are not in the market."""

LOST = range(RENEGED, len(OUTCOMES))
"""These customers were lost to the sale process, and not for lack of seats or interest."""

RETRYABLE = range(RENEGED, ABANDONED)
