"""The words that offices use for plans, buyers, channels, totals, extras and a ticket's state."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from simstadium.files.labels import is_blank
from simstadium.files.text import folded

SOLD, RETURNED, COMP, HELD = "sold", "returned", "comp", "held"
MOVED, PASSED_ON = "moved", "passed on"

STATES = {
    SOLD: r"""|a|p|sold|active|paid|complete|completed|confirmed|valid|issued|attending|checked in
        |(eventbrite|paypal|authorize\.net|manual) completed|free order|paid (with|by) \w+( \w+)?
        |bezahlt|aktiv|gültig|payée?|pagado|pagato|betaald
        |(pending|ausstehend|en attente|pendiente) \((confirmed|bestätigt|confirmé|confirmado)\)""",
    PASSED_ON: "forwarded|resold|partially refunded",
    RETURNED: r"""r|c|e|x|return(ed)?|refund(ed)?( ?/ ?cancell?ed)?|void(ed)?|expired|deleted
        |not attending|erstattet|abgelaufen|expirée?|expirado|remboursée?|reembolsado|storno
        |(cancell?ed|storniert|annulée?|cancelado)( \(.*\))?""",
    MOVED: "transferred|exchanged|mi|mo|ti|to|ei|eo|eo r",
    COMP: "comp|complimentary|freikarte|invitation",
    HELD: """h|k|n|held|hold|kill(ed)?|reserved|unpaid|reserviert|gesperrt|(approval )?pending
        |(freigabe )?ausstehend|(approbation )?en attente|(aprobación )?pendiente""",
}
CHANNELS = {
    "season": r"""(full )?season( (tickets?|pass(es)?|plans?|package|card))?|full (plan|package)
        |(\d\d ?)?fs|all games|saison(karten?|ticket)?|dauerkarten?|jahreskarten?|abo
        |abonnement|abono|abbonamento|seizoenkaart""",
    "presale": "pre ?sale|single( games?)?|vorverkauf|prévente|preventa",
    "public": "public( sale)?|general( public| sale)?|on ?sale|freier verkauf",
}
PART_PLANS = {
    "part plan": r"""(.* )?(half|part|partial|quarter|mini|flex\w*|weekends?|weekdays?|weeknights?
        |holiday|pick \w+|(\d+|two|three|four|five|six|seven|eight|nine|ten) ?(games?|match(es)?))
        \s?(season|plan|pack|package|pass|bundle|series|abo)s?( .*)?
        |(.* )?(\d+|two|three|four|five|six|ten) (pack|plan)( .*)?|(pick|choose) (any )?\d+
        |(hinrunden|rückrunden|halbjahres|halbsaison) ?(dauer)?(karten?|abo|ticket)
        |(teil|wahl) ?abo(nnement)?|demi (saison|abonnement)|medio abono
        |pack \d+ (matchs|partidos)"""
}
_TICKET = "( (tickets?|price|rate|admission|karten?))?"
BUYERS = {
    COMP: rf"""(comps?|complimentary|freikarten?|ehrenkarten?|invitations?|invitación){_TICKET}
        |comp .+|.+ comp""",
    "group": r"""(\w+ )?(groups?|grp|gruppen?|groupes?|grupos?)
        ( (tickets?|price|rate|sales?|discount|adults?|child|youth|of|\d+\+?))*
        |gruppen(ticket|karte|preis|tarif)|schools?|schulklassen?""",
    "full": rf"""(adults?|regular|standard|full|list|single|public|normal(preis)?|vollzahler
        |vollpreis|erwachsener?|adultes?|adultos?|plein tarif|tarif plein){_TICKET}""",
    "reduced": rf"""(youths?|child(ren)?|kids?|juniors?|students?|seniors?|concessions?|reduced
        |military|veterans?|(u|under |over ) ?\d\d|ermä(ß|ss)igt|kind(er)?|schüler|studenten|rentner
        |enfants?|étudiants?|(tarif )?réduit|niños?|infantil|reducida){_TICKET}""",
}
_TOTAL = r"""(grand |sub ?|sous )?tota(ls?|le|ux|al)|sum|(zwischen|gesamt|end)?summe|(ins)?gesamt
    |(teil|gesamt)?ergebnis|suma|somme"""
TOTALS = {"total": rf"({_TOTAL}):?", "with total": rf"(.*\W)?({_TOTAL})(\W.*)?"}
EXTRAS = {
    "seats": r"""(.* )?(with|incl|including|included|no|plus|and|mit|inkl|ohne|end|stand|side
        |terrace|seats?)( .*)?""",  # Such as "Car Park End" and "Adult with fees".
    "extra": r"""(\w+ )?(parking|car park|parkplatz|parkschein|parkticket|aparcamiento)\b.*
        |(\w+ ){0,2}(fees?|surcharge)|(service|handling|booking|delivery) charges?|\w*gebühr(en)?
        |frais( d.*)?|shipping|postage|delivery|versand(kosten)?|(\w+ )?donations?|spende
        |merch(andise)?|(ticket |refund )(insurance|protection)|(gift|food|drink) (card|voucher)
        |gutschein|shuttle( bus)?|programme|add ?ons?""",
}
_YEARS = re.compile(r"(?<!\d)((19|20)?\d\d ?[/_\-\u2013] ?(19|20)?\d\d|(19|20)\d\d)(?!\d)")
_TO_COME = re.compile(
    r"""\b(t\.?\ ?b\.?\ ?[acd]|to\ be\ \w+|postponed|ppd|unknown|pending|offen|n\.\ ?n|folgt
    |[àa]\ (confirmer|d[ée]finir|d[ée]terminer)|por\ (confirmar|definir|determinar))\b|^\?+$""",
    re.VERBOSE,
)
_PUNCTUATION = re.compile(r"[\W_]+")


def meanings(labels: np.ndarray, words: dict[str, str]) -> np.ndarray:
    """Return which of the `words` each label is, or None."""
    codes, distinct = pd.factorize(labels)
    patterns = {key: re.compile(re.sub(r"\n +", "", word)) for key, word in words.items()}
    plain = [folded(label).replace("_", " ").replace("-", " ") for label in distinct]
    found = [next((k for k in patterns if patterns[k].fullmatch(text)), None) for text in plain]
    return np.array(found, object)[codes]


def is_to_come(cell: object) -> bool:
    """Tell whether a cell says that its date or name is not yet known."""
    return is_blank(cell) or (isinstance(cell, str) and bool(_TO_COME.search(folded(cell))))


def undated(name: str) -> str:
    """Remove years, and the brackets and dashes that set them off."""
    return _PUNCTUATION.sub(" ", _YEARS.sub(" ", name)).strip()


def is_season(names: np.ndarray) -> np.ndarray:
    """Tell whether each name is a word for the season ticket, with or without a year."""
    codes, distinct = pd.factorize(names)
    plain = np.array([undated(name) for name in distinct], object)
    return (meanings(plain, CHANNELS) == "season")[codes]


def is_part_plan(names: np.ndarray, plans: Iterable[str] = ()) -> np.ndarray:
    """Tell whether each name is plainly that of a plan for some games, or is one of the `plans`.

    Years are left out of account.
    """
    codes, distinct = pd.factorize(names)
    known = {folded(undated(plan) or plan) for plan in plans}
    plain = np.array([undated(name) or name for name in distinct], object)
    is_known = np.array([folded(name) in known for name in plain], bool)
    return ((is_known | pd.notna(meanings(plain, PART_PLANS))) & ~is_season(distinct))[codes]


def with_season(games: np.ndarray, plans: set[str]) -> np.ndarray:
    """Replace each word for a season ticket, and each plan's name, with "season"."""
    codes, distinct = pd.factorize(games)
    names = {folded(plan) for plan in plans}
    is_plan = np.array([folded(game) in names for game in distinct], bool)
    return np.where(is_plan | is_season(distinct), "season", distinct)[codes]
