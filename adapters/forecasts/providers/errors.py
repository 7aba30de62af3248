"""Why a provider gave nothing."""

from datetime import datetime


class ProviderError(Exception):
    def __init__(self, cause: str, retry_at: datetime | None = None) -> None:
        """`retry_at` is when the provider says that it may be asked again."""
        super().__init__(cause)
        self.retry_at = retry_at
