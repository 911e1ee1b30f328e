//! Opens, renews and gives up a worker's Lease, one call at a time.

use std::time::Duration;

use super::{
    current_holding::CurrentHolding,
    holder::{Call, Holder, LeaseView},
    retry::Retry,
};
use crate::{
    handoff::{rules, states::End},
    lease::{Holding, Lease, Reply, Report, Request, Version},
    settings::Handoff,
};

/// The pause between two reads of a Lease that an earlier process has.
const EARLIER_PROCESS_PAUSE: Duration = Duration::from_millis(200);
/// The most ranges in one list of a report, which keeps it well within an annotation's size. Any
/// others follow in the next report.
const MOST_REPORTED_RANGES: usize = 1000;

/// These methods choose the next call.
impl Holder {
    /// Returns the next call to make, if there is one. `now` must be read before the call is sent,
    /// because the next deadline is counted from it.
    pub fn poll(&mut self, now: Duration) -> Option<Request> {
        self.end_holding_if_expired(now);
        if self.paused_until.is_some_and(|until| now >= until) {
            self.paused_until = None;
        }
        if self.call_in_flight.is_some() || self.paused_until.is_some() {
            return None;
        }

        let is_leaving = self.current.as_ref().is_some_and(|current| current.leaving);
        if is_leaving && self.is_idle() {
            self.end_holding(End::Left);
        }
        let request = if self.current.is_some() {
            self.prepare_renewal(now)?
        } else {
            self.prepare_to_open_or_vacate()?
        };
        self.call_in_flight = Some(Call {
            request: request.clone(),
            sent_at: now,
        });
        Some(request)
    }

    /// When to poll again, if nothing else happens first. It is `now` if something has fallen due
    /// since the last poll.
    pub fn wake_at(&self, now: Duration) -> Option<Duration> {
        let deadline = self.current.as_ref().map(CurrentHolding::deadline);
        let earliest = [deadline, self.next_call_at()]
            .into_iter()
            .flatten()
            .min()?;
        Some(earliest.max(now))
    }

    fn next_call_at(&self) -> Option<Duration> {
        if self.call_in_flight.is_some() {
            return None;
        }
        if self.paused_until.is_some() {
            return self.paused_until;
        }
        self.current.as_ref().map(CurrentHolding::renewal_due_at)
    }

    /// How long to wait for the reply to a call that is sent now.
    pub fn call_limit(&self, now: Duration) -> Duration {
        match self.time_left(now) {
            Some(time_left) => self.retry.call_limit(self.lease_duration(), time_left),
            None => Retry::call_limit_without_holding(self.lease_duration()),
        }
    }

    /// Returns a renewal, if one is due or the operator is waiting for what it would say.
    fn prepare_renewal(&mut self, now: Duration) -> Option<Request> {
        if self.lease == LeaseView::Unknown {
            return Some(Request::Read);
        }
        let current = self.current.as_ref()?;
        let mut report = self.report_for(current);
        let is_needed = now >= current.renewal_due_at()
            || current.has_yet_to_send(&report)
            || self.has_unreported_grant(current);
        if !is_needed {
            return None;
        }

        let current = self.current.as_mut()?;
        current.last_sequence += 1;
        report.sequence = current.last_sequence;
        Some(Request::Write(Some(current.version), report))
    }

    /// Whether the pod owns a range from a generation that its Lease does not show yet. That is
    /// reported at once, so that a new operator can tell if the ConfigMap has been rolled back.
    fn has_unreported_grant(&self, current: &CurrentHolding) -> bool {
        let mut epochs = self.work.owned().values();
        epochs.any(|&epoch| current.written.generation < epoch && epoch <= self.generation)
    }

    fn report_for(&self, current: &CurrentHolding) -> Report {
        let mut report = Report::new(current.holding(), self.generation);
        report.leaving = current.leaving;
        report.ended = current.written.ended;
        if rules::is_granted_to(self.assigned_holding, current.holding()) {
            let busy = self.work.busy_positions();
            let released = rules::ranges_to_acknowledge(&self.assigned_ranges.releasing, &busy);
            report.released = released.take(MOST_REPORTED_RANGES).collect();
            report.warm = self.warm.iter().take(MOST_REPORTED_RANGES).collect();
        }
        report
    }

    /// Returns the call that opens a new holding or, if none is wanted, marks the Lease as vacant.
    ///
    /// Either write tells the operator that the last holding has ended, and lets it grant that
    /// holding's ranges at once. So neither is sent until all work has stopped.
    fn prepare_to_open_or_vacate(&mut self) -> Option<Request> {
        if !self.is_idle() {
            return None;
        }
        let seconds_to_open = if self.wants_ranges() {
            self.offered_seconds
        } else {
            None
        };
        if seconds_to_open.is_none() && self.has_left() {
            return None;
        }
        let version = match self.lease {
            LeaseView::Own(version) | LeaseView::Available(version) => version,
            LeaseView::Unknown | LeaseView::EarlierProcess { .. } => return Some(Request::Read),
        };

        let ended_holding = self.ended.map(|(holding, _)| holding);
        let holding = match seconds_to_open {
            Some(seconds) => self.new_holding(seconds),
            None => ended_holding?,
        };
        let mut report = Report::new(holding, self.generation);
        report.ended = ended_holding;
        Some(Request::Write(version, report))
    }

    fn new_holding(&mut self, seconds: u32) -> Holding {
        let id = self.own_serials.end;
        self.own_serials.end += 1;
        let holding = Holding { id, seconds };
        if self.goes_by_number {
            return holding.declared_by_number();
        }
        holding
    }

    /// The duration of the present holding, or else of the next one.
    fn lease_duration(&self) -> Duration {
        if let Some(holding) = self.holding() {
            return holding.duration();
        }
        let seconds = self
            .offered_seconds
            .unwrap_or(Handoff::default().lease_seconds);
        Duration::from_secs(seconds.into())
    }

    /// The time until the present holding's deadline.
    fn time_left(&self, now: Duration) -> Option<Duration> {
        let deadline = self.current.as_ref()?.deadline();
        Some(deadline.saturating_sub(now))
    }
}

/// These methods handle the result of a call.
impl Holder {
    /// Records the reply to the last call.
    pub fn reply(&mut self, reply: Reply, now: Duration) {
        self.end_holding_if_expired(now);
        let Some(call) = self.call_in_flight.take() else {
            return;
        };
        match (reply, call.request) {
            (Reply::Written(version), Request::Write(_, report)) => {
                self.handle_write(version, report, call.sent_at);
            }
            (Reply::Found(found), _) => self.handle_read(found, now),
            (Reply::Conflict, _) => self.lease = LeaseView::Unknown,
            (Reply::Failed | Reply::Written(_), _) => {
                let pause = self
                    .retry
                    .back_off(self.lease_duration(), self.time_left(now));
                self.handle_failure(now + pause);
            }
        }
        // The reply may have come so late that the holding it opened has already expired.
        self.end_holding_if_expired(now);
    }

    /// Takes the place of [`reply`](Self::reply) when the API server has refused the last call, and
    /// has `asked` for a pause.
    pub fn throttled(&mut self, asked: Duration, now: Duration) {
        self.end_holding_if_expired(now);
        if self.call_in_flight.take().is_none() {
            return;
        }
        let pause = self
            .retry
            .back_off_as_asked(asked, self.lease_duration(), self.time_left(now));
        self.handle_failure(now + pause);
    }

    fn handle_failure(&mut self, next_try_at: Duration) {
        self.paused_until = Some(next_try_at);
        // A renewal is simply sent again, which saves the time of a read. That is safe because it
        // is conditional: if the failed one was written after all, the next one meets a conflict.
        if self.current.is_none() {
            self.lease = LeaseView::Unknown;
        }
    }

    fn handle_write(&mut self, version: Version, report: Report, sent_at: Duration) {
        self.retry.reset();
        if report.ends_its_holding() {
            self.lease = LeaseView::Available(Some(version));
            return;
        }
        self.lease = LeaseView::Own(Some(version));

        if let Some(current) = &mut self.current {
            current.written = report;
            current.version = version;
            current.renewal_sent_at = sent_at;
            return;
        }
        if rules::opens_a_holding(&report) {
            self.current = Some(CurrentHolding {
                written: report,
                version,
                renewal_sent_at: sent_at,
                last_sequence: 0,
                leaving: false,
            });
            self.leave_if_unwanted();
        }
    }

    fn handle_read(&mut self, found: Option<(Version, Lease)>, now: Duration) {
        self.check_holding_against(found.as_ref());

        let Some((version, lease)) = found else {
            self.lease = LeaseView::Available(None);
            return;
        };
        match lease.held() {
            None => self.lease = LeaseView::Available(Some(version)),
            Some(report) if self.own_serials.contains(&report.holding.serial()) => {
                self.lease = LeaseView::Own(Some(version));
                self.note_unnoticed_holding(report.holding);
            }
            Some(report) => self.wait_for_earlier_process(version, report.holding, now),
        }
    }

    /// Ends the present holding if someone else has touched the Lease. If the Lease shows a write
    /// of this worker's whose reply was lost, the holding goes on from that write.
    fn check_holding_against(&mut self, found: Option<&(Version, Lease)>) {
        let Some(current) = &mut self.current else {
            return;
        };
        if let Some(why) = rules::why_holding_ended(found, current.version, &current.written) {
            self.end_holding(why);
            return;
        }
        // The deadline stays as it is, because it is not known when that write was sent.
        if let Some((version, Lease::Held(report))) = found
            && *version != current.version
        {
            current.written = report.clone();
            current.version = *version;
        }
    }

    /// Handles a holding that was opened by a write whose reply was lost. No work was ever done
    /// under it, so it is reported as ended, and the operator need not wait it out.
    fn note_unnoticed_holding(&mut self, holding: Holding) {
        let is_known_to_have_ended = self.ended.is_some_and(|(ended, _)| ended == holding);
        if self.current.is_none() && !is_known_to_have_ended {
            self.ended = Some((holding, End::Expired));
        }
    }

    /// Leaves the Lease of an earlier process alone until it has run out. The operator is already
    /// waiting it out, and replacing it would make that wait start again.
    fn wait_for_earlier_process(&mut self, version: Version, holding: Holding, now: Duration) {
        let since = match self.lease {
            LeaseView::EarlierProcess {
                version: seen_version,
                since,
            } if seen_version == version => since,
            _ => now,
        };
        if now >= since + holding.duration() {
            self.lease = LeaseView::Available(Some(version));
        } else {
            self.lease = LeaseView::EarlierProcess { version, since };
            self.paused_until = Some(now + EARLIER_PROCESS_PAUSE);
        }
    }
}
