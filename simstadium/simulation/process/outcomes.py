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
"""Yet to come or still at it; drawn for a larger market than there turned out to be."""

LOST = range(RENEGED, len(OUTCOMES))
"""To the process, and not for want of seats or interest."""

WORTH_A_RETRY = range(RENEGED, ABANDONED)
