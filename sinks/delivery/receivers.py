from bubblewatch.sinks.delivery.interface import DeliveryError as DeliveryError  # noqa: F401, I001  # MOVED
from bubblewatch.sinks.delivery.interface import EventKinds as Events  # noqa: F401, I001  # MOVED
from bubblewatch.sinks.delivery.interface import Receiver as Receiver  # noqa: F401, I001  # MOVED
from bubblewatch.sinks.delivery.kafka import KafkaTopic as KafkaTopic  # noqa: F401, I001  # MOVED
from bubblewatch.sinks.delivery.webhook import Webhook as Webhook  # noqa: F401, I001  # MOVED
from bubblewatch.sinks.delivery.webhook import WebhookConfig as WebhookConfig  # noqa: F401, I001  # MOVED
