"""What all calls share."""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

from jitsuin_agent.approvals.store import ApprovalStore
from jitsuin_agent.audit.log import AuditLog
from jitsuin_agent.documents.pool import Pool
from jitsuin_agent.documents.spool import DiskSpace
from jitsuin_agent.pki.caches import clear_certificate_caches
from jitsuin_agent.registry.known_statuses import KnownStatuses
from jitsuin_agent.service.messages.workers import worker_limits
from jitsuin_agent.service.outside.stamp_count import StampCount
from jitsuin_agent.service.serving.quota import Quota
from jitsuin_agent.service.signing.results import Results
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.sections.audit import AuditSettings

T = TypeVar("T")
_THREADS = 64


class Agent:
    def __init__(self, home: Home, settings: Settings) -> None:
        self.home = home
        self.settings = settings
        self.statuses = KnownStatuses(home.statuses)
        self.tokens = {name: token.build(name, home) for name, token in settings.tokens.items()}
        self.audit = AuditLog(home.audit_log, lambda: self.settings.get(AuditSettings).rotate_bytes)
        self.approvals = ApprovalStore(home.approvals)
        self.quotas: defaultdict[str, Quota] = defaultdict(Quota)
        self.threads = ThreadPoolExecutor(_THREADS, "work")
        self.stamp_count = StampCount(home.stamp_count)
        self.documents = Pool(worker_limits(settings))
        self.disk_space = DiskSpace(home.path)
        self.results = Results(self.disk_space)
        self.observe: Callable[[str, str, float], None] = lambda method, outcome, seconds: None
        """Told of each call that ends."""
        self._derived: dict[object, Any] = {}

    def derived(self, build: Callable[[Settings], T]) -> T:
        """`build(settings)`, made once and shared by all calls until the settings are reloaded."""
        if build not in self._derived:
            self._derived[build] = build(self.settings)
        return cast(T, self._derived[build])

    def forget_card_holder(self) -> None:
        """Drop a card's certificates from wherever work with them has left them."""
        clear_certificate_caches()
        self.documents.retire_workers()

    def adopt(self, settings: Settings) -> None:
        self.settings, self._derived = settings, {}
        self.documents.configure(worker_limits(settings))
