"""Sends claims to keys' homes, and answers those for the keys that this edge is home to."""

import asyncio
from typing import NamedTuple

from edgehive.site.claims import Claim, ClaimTable
from edgehive.site.links import SourceChoice
from edgehive.util.homes import homes

from ...http.errors import HttpError
from ...process.service import Service
from .contact import Contact
from .neighbourhood import Neighbourhood
from .protocol import FETCHER, claim_target

#: How many homes one claim tries. All sites pass over a dead home to the same next one.
ATTEMPTS = 2


class Referral(NamedTuple):
    """A home's answer that another site has set out to fetch the object."""

    site: str
    #: Of that site's grant.
    number: int


class Homes:
    def __init__(self, service: Service, neighbourhood: Neighbourhood) -> None:
        self._name, self._meter, self._neighbourhood = service.name, service.meter, neighbourhood
        self._table = ClaimTable()
        self._loop = asyncio.get_running_loop()

    @property
    def claimant(self) -> str:
        """The name under which this edge claims. It has none while others cannot come to it for what it fetches."""
        return self._name if self._neighbourhood.reached else ""

    def answer(self, key: int, claim: Claim) -> Referral | None:
        contact = self._neighbourhood.contacts.get(claim.site)
        if contact and contact.reachable is False:
            claim = claim._replace(site="")
        grant = self._table.claim(key, claim, self._loop.time())
        self._meter.count("home_claims.referred" if grant else "home_claims.granted")
        return Referral(grant.site, grant.number) if grant else None

    async def claim(self, key: int, claim: Claim, choice: SourceChoice) -> Referral | None:
        """None means that this edge is to fetch: the home says so, or no home has answered in time."""
        siblings = {
            name: contact
            for name, contact in self._neighbourhood.siblings.items()
            if contact.usable and contact.member.protocol and choice.worth_claiming_at(contact.link)
        }
        for name in homes(key, [*siblings, self._name] if self.claimant else siblings)[:ATTEMPTS]:
            if name == self._name:
                return self.answer(key, claim)
            try:
                return await self._ask(siblings[name], key, claim, choice)
            except (HttpError, TimeoutError, ValueError):
                siblings[name].failed()
        return None

    async def _ask(self, home: Contact, key: int, claim: Claim, choice: SourceChoice) -> Referral | None:
        began = self._loop.time()
        async with asyncio.timeout(choice.patience(home.link, began)):
            reply = await self._neighbourhood.connections.get(home.name, home.member.url, claim_target(key, claim))
        reply.body.close()
        if reply.status != 204:
            raise HttpError(502, f"a home answered with status {reply.status}")
        home.answered(self._loop.time() - began)
        home.succeeded()
        if FETCHER not in reply.fields:
            return None
        site, number = reply.fields[FETCHER].decode().split()
        return Referral(site, int(number) % (1 << 64))
