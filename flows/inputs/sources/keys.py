"""Keys and passwords: where they come from, and how they are kept out of text."""

import base64
import json
import os
import re
from collections.abc import Iterable
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlsplit

from flows.errors import SourceError
from flows.settings.sources import SourceSettings

HIDDEN = "[hidden]"
DELPHI_USER = "epidata"
SHORTEST_TOKEN = 8  # A shorter part of an address, such as "csv", is no secret, and hiding it would garble messages.


def read_key(variable: str) -> str | None:
    key = os.environ.get(variable, "").strip()
    if not (key.isascii() and key.isprintable()):
        raise SourceError(f"The key in {variable} holds characters that no key has. Set it again.")
    return key or None


class Secrets:
    """What a source sends to prove who we are, in each spelling in which a server might echo it."""

    def __init__(self, settings: SourceSettings) -> None:
        secrets = _secrets_in_url(settings.url) if settings.url else []
        secrets += _secrets_in_url(settings.archive.url) if settings.archive else []
        service = settings.delphi or settings.delphi_v5 or settings.socrata
        if service and (key := os.environ.get(service.key_variable, "").strip()):
            secrets += [key, _basic(DELPHI_USER, key)]
        spellings = {spelling for secret in secrets for spelling in _spellings(secret)}
        self._spellings = sorted(spellings, key=len, reverse=True)

    def hide(self, text: str) -> str:
        for spelling in self._spellings:
            text = re.sub(re.escape(spelling), HIDDEN, text, flags=re.IGNORECASE)
        return text

    def appear_in(self, texts: Iterable[str]) -> bool:
        joined = "\n".join(texts).lower()
        return any(len(spelling) >= SHORTEST_TOKEN and spelling.lower() in joined for spelling in self._spellings)


def _secrets_in_url(url: str) -> list[str]:
    parts = urlsplit(url)
    user, password = unquote(parts.username or ""), unquote(parts.password or "")
    tokens = [user, password, parts.query, *(value for _, value in parse_qsl(parts.query))]
    if user or password:
        tokens.append(_basic(user, password))
    return [token for token in tokens if len(token) >= SHORTEST_TOKEN]


def _basic(user: str, password: str) -> str:
    return base64.b64encode(f"{user}:{password}".encode(errors="replace")).decode().rstrip("=")


def _spellings(secret: str) -> list[str]:
    encoded = secret.encode(errors="replace")
    return [secret, quote(encoded, safe=""), quote_plus(encoded), json.dumps(secret)[1:-1]]
