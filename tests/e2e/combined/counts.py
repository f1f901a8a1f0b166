"""What the gateways' packet counts must be, after all that has been sent and has arrived."""

from collections import Counter

from tests.rig.gateway import balanced

# A reply that may go uncounted is not waited for. If it is counted, it is for one of these reasons.
LATE = {"unwanted_reply", "no_session", "closed"}


class Counts:
    def __init__(self):
        self.outstanding = 0  # the datagrams that have been sent, less those that have arrived
        self.fewest, self.most = Counter(), Counter()  # the drops for each reason
        self.unsure = 0  # the replies that may have been counted as `session_limit`

    def require_drop(self, reason):
        """Of a datagram other than a request."""
        self.outstanding += reason not in LATE
        self.fewest[reason] += 1
        self.most[reason] += 1

    def allow_late_drop(self):
        self.most.update(LATE)

    def allow_refused_search(self):
        """For a reply that a QUIC search may hold, and then find no room for."""
        self.most["session_limit"] += 1
        self.unsure += 1

    def with_requests(self, requests):
        """The fewest and the most drops, if no more of these requests arrive."""
        missing = [reasons for request in requests for reasons in request.missing()]
        certain = [reason for request in requests for reason in request.certain_drops()]
        return self.fewest + Counter(certain), self.most + Counter(reason for one in missing for reason in one)

    def fault(self, packets, requests):
        """What is wrong with the `packets` of the gateways' status, or None. It may yet come right."""
        dropped = sum((Counter(one["dropped"]) for one in packets), Counter())
        fewest, most = self.with_requests(requests)
        if dropped - most or fewest - dropped:
            return f"the model lacks the drops {dict(dropped - most)}, and the gateways lack {dict(fewest - dropped)}"
        counted = sum(count for reason, count in dropped.items() if reason not in LATE)
        left = self.outstanding + sum(one["copied"] for one in packets) - counted
        if not -min(self.unsure, dropped["session_limit"]) <= left <= 0:
            return f"{left} datagrams have neither arrived nor been counted: {packets}"
        return None if all(map(balanced, packets)) else f"they do not add up: {packets}"

    def close(self, requests):
        self.fewest, self.most = self.with_requests(requests)
