"""The latest value of each node that the server reports by itself."""

from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from asyncua import ua

from stoker.adapters.opcua.session import Session

KEEP_ALIVE = 3  # publishing intervals after which a server with no changes must still be heard
LONGEST_QUIET = 30.0  # seconds for which values are believed without that, whatever the server grants


class Subscription:
    """Gives a node's DataValue only while that is sure to be current. Otherwise the node must be read."""

    def __init__(self, nodes: Sequence[Any]) -> None:
        self._nodes = nodes
        self._monitored: set[int] = set()
        self._values: dict[int, Any] = {}  # by the node's place in `nodes`
        self._sequence = 0
        self._patience, self._heard = 0.0, monotonic()

    async def open(self, session: Session, interval: float) -> None:
        """A server may refuse it, or some of its nodes."""
        uaclient, milliseconds = session.client.uaclient, 1000 * interval
        asked = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=milliseconds,
            RequestedLifetimeCount=max(10 * KEEP_ALIVE, round(60 / interval)),
            RequestedMaxKeepAliveCount=KEEP_ALIVE,
            PublishingEnabled=True,
        )
        requests = [
            ua.MonitoredItemCreateRequest(
                ItemToMonitor=ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value),
                MonitoringMode=ua.MonitoringMode.Reporting,
                RequestedParameters=ua.MonitoringParameters(
                    ClientHandle=place + 1, SamplingInterval=milliseconds, QueueSize=1, DiscardOldest=True
                ),
            )
            for place, node in enumerate(self._nodes)
        ]
        with suppress(ua.UaStatusCodeError):
            given = await uaclient.create_subscription(asked, self._hear)
            period = given.RevisedPublishingInterval / 1000
            self._patience = min(2 * period * max(given.RevisedMaxKeepAliveCount, 1) + 1, LONGEST_QUIET)

            def create(part: Sequence[Any]) -> Any:
                items = ua.CreateMonitoredItemsParameters(
                    given.SubscriptionId, ua.TimestampsToReturn.Neither, list(part)
                )
                return uaclient.create_monitored_items(items)

            results = await session.in_parts(requests, create)
            self._monitored = {
                place
                for place, result in enumerate(results)
                if result.StatusCode.is_good()
                and max(period, result.RevisedSamplingInterval / 1000) <= 2 * interval
            }

    def value(self, place: int) -> Any:
        if monotonic() - self._heard > self._patience:
            self._values.clear()
        return self._values.get(place) if place in self._monitored else None

    def was_read(self, place: int, value: Any) -> None:
        """After a lost notification, a node that does not change is known again from one read."""
        if value.StatusCode is None or value.StatusCode.is_good():
            self._values.setdefault(place, value)

    def _hear(self, result: Any) -> None:
        message, self._heard = result.NotificationMessage, monotonic()
        if message.SequenceNumber != self._sequence + 1:  # a keep-alive gives the number that comes next
            self._values.clear()
        self._sequence = message.SequenceNumber - (not message.NotificationData)
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.DataChangeNotification):
                self._values.update(
                    (item.ClientHandle - 1, item.Value) for item in notification.MonitoredItems
                )
            else:  # the server has ended the subscription
                self._monitored = set()
