"""What `state` says of the bundle that an asset runs, and of how it came there."""

from typing import Literal

import msgspec

from foreshock_agent.messages.values import Time


class BundleInfo(msgspec.Struct, frozen=True, kw_only=True):
    model: str
    trained: Time | None = None  # when its spec.yaml was written
    trained_from: Time | None = None  # the period of its history, on the asset's clock
    trained_to: Time | None = None
    verdict: str = ""
    deployed: Time | None = None  # this and `deployed_by` are None for the bundle that the settings name
    deployed_by: str | None = None


class Deployment(msgspec.Struct, frozen=True, kw_only=True):
    """A change of bundle. The action is `settings` where a change in the agent's settings ended a deployed one."""

    id: str
    action: Literal["deploy", "rollback", "settings"]
    time: Time  # on the agent's wall clock
    by: str | None = None  # the comment on the public key, or else its fingerprint
    model: str | None = None  # what runs from then on
    replaced: str | None = None  # what ran until then
