"""A ward for browsers, with the pages of the beds that this program's workers run."""

import itertools
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Any

from processors.errors import InputError
from streamer.runtime.ages import age
from streamer.runtime.ward import heard_night
from streamer.runtime.ward.ward import BedSummary, Ward
from streamer.web.access import Access
from streamer.web.feed import Acknowledge, Command, Feed, Message, alarm_messages
from streamer.web.night import NightFeed
from streamer.web.server import Page, Server

_numbers = itertools.count()


def serving_ward(
    access: Access, ward: Ward, own: Sequence[str] = ()
) -> AbstractAsyncContextManager[None]:
    """Serve a ward's page, and one for each of its `own` beds."""
    pages = {bed: Page("night.html", partial(BedFeed, ward, bed)) for bed in own}
    return Server(access, pages | {"": Page("ward.html", partial(WardFeed, ward))}).serving()


class BedFeed(Feed):
    """A bed's `NightFeed` in its worker, with the other beds' alarms added."""

    period_s = NightFeed.period_s

    def __init__(self, ward: Ward, bed: str) -> None:
        self._ward, self._bed, self._number = ward, bed, next(_numbers)
        self._link = ward.own.get(bed)

    async def take(self, command: Command) -> None:
        """Pass a browser's command on. An acknowledgement may be for any bed."""
        if isinstance(command, Acknowledge):
            self._ward.acknowledge(command.alerts, "browser")
        else:
            await self._ask("take", command)

    async def news(self) -> list[Message]:
        """The worker's. If that is gone, so is the page's link, until another has taken over."""
        news: list[Message] = await self._ask("news")
        for state in (each for each in news if each["type"] == "state"):
            state["ward_alerts"] = alarm_messages(self._ward.alarms(self._bed))
        return news

    def close(self) -> None:
        """Let the worker forget it."""
        if self._link:
            self._link.tell("close_page", self._number)

    async def _ask(self, method: str, *arguments: object) -> Any:
        if not self._link:
            raise ConnectionError
        return await self._link.ask("page", self._bed, self._number, method, *arguments)


class WardFeed(Feed):
    """What one browser is told of a ward: a card for each bed, and a hypnogram when it changes."""

    period_s = 1.0

    def __init__(self, ward: Ward) -> None:
        self._ward = ward
        self._sent: dict[str, object] = {}

    async def take(self, command: Command) -> None:
        """Take a browser's acknowledgement. Raises InputError for any other command."""
        if not isinstance(command, Acknowledge):
            raise InputError("The ward takes acknowledgements, and nothing else.")
        self._ward.acknowledge(command.alerts, "browser")

    async def news(self) -> list[Message]:
        """One message with a card for each bed, and the ward's alarms."""
        ward, beds = self._ward, self._ward.summaries()
        cards, alerts = [self._card(bed) for bed in beds], alarm_messages(ward.alarms())
        self._sent = {bed.bed: (bed.night, bed.night.revision) for bed in beds}
        return [{"type": "ward", "title": ward.title, "beds": cards, "alerts": alerts}]

    def _card(self, bed: BedSummary) -> Message:
        card = {
            "name": bed.bed,
            "live": bed.live,
            "has_page": bed.bed in self._ward.own,
            "stage": bed.stage,
            "absence": bed.absence,
            "is_out": bed.is_out,
            "is_current": bed.is_current,
            "confidence": bed.confidence,
            "age": age(bed.age_s) if bed.epochs else None,
            "hr_bpm": bed.heart_rate_bpm,
            "channels": bed.channels_ok,
            "alerts": [alarm.words for alarm in bed.alarms],
            "remarks": bed.remarks,
            "first": max(bed.night.first_published, bed.epochs - heard_night.KEPT_EPOCHS),
            "epochs": bed.epochs,
        }
        if self._sent.get(bed.bed) == (bed.night, bed.night.revision):
            return card
        return card | {"stages": {at: each["stage"] for at, each in bed.night.published.items()}}
