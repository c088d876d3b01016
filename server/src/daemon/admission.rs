//! Who may connect, and who may have an answer. At a limit, a newcomer takes the slot of a client
//! that keeps the server waiting, or else one from an address that has more than its share. So
//! neither idle connections, nor stalled readers, nor one greedy address can lock others out.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use lwpir_protocol::Close;
use tokio::sync::SetOnce;

use crate::Limits;

/// How long a client may keep a full server waiting. It is shorter than the time for which a
/// refused client tries again.
const GRACE: Duration = Duration::from_secs(1);
/// An honest client sends its next request well within this time.
const GRACE_WHILE_DRAINING: Duration = Duration::from_secs(3);

/// What a connection is doing.
#[derive(Clone, Copy, Debug)]
pub(super) enum Activity {
    /// The server has been waiting for a request since then.
    Idle(Instant),
    /// The server waits for a reader that has been below the least rate since then.
    Reading(Instant),
    /// The client waits for the server.
    Served,
}

pub(super) struct Admission {
    slots: Arc<Mutex<Slots>>,
    limits: Limits,
}

#[derive(Default)]
struct Slots {
    next_id: u64,
    connections: HashMap<u64, OpenConnection>,
    answers: usize,
    is_draining: bool,
}

struct OpenConnection {
    network: IpAddr,
    activity: Activity,
    has_answer: bool,
    eviction: Arc<SetOnce<Close>>,
}

/// A connection's slot, which is free again once this is dropped.
pub(super) struct Slot {
    slots: Arc<Mutex<Slots>>,
    id: u64,
    eviction: Arc<SetOnce<Close>>,
}

fn lock(slots: &Mutex<Slots>) -> MutexGuard<'_, Slots> {
    slots.lock().expect("no code panics under this lock")
}

impl Admission {
    pub fn new(limits: &Limits) -> Self {
        Self { slots: Arc::default(), limits: limits.clone() }
    }

    pub fn open(&self) -> usize {
        lock(&self.slots).connections.len()
    }

    pub fn answers(&self) -> usize {
        lock(&self.slots).answers
    }

    pub fn is_crowded(&self) -> bool {
        self.open() > self.limits.connections / 2
    }

    pub fn is_draining(&self) -> bool {
        lock(&self.slots).is_draining
    }

    pub fn admit(&self, address: IpAddr) -> Option<Slot> {
        let network = network_of(address);
        let max_per_address = self.limits.connections_per_address;
        let mut slots = lock(&self.slots);
        let is_neighbour = |connection: &OpenConnection| connection.network == network;
        let is_address_full = slots.connections.len() >= max_per_address
            && slots.connections.values().filter(|o| is_neighbour(o)).count() >= max_per_address;
        let has_room = !slots.is_draining
            && match is_address_full {
                true => slots.make_room(network, is_neighbour),
                false => {
                    slots.connections.len() < self.limits.connections
                        || slots.make_room(network, |_| true)
                }
            };
        if !has_room {
            return None;
        }
        let id = slots.next_id;
        let eviction = Arc::new(SetOnce::new());
        slots.next_id += 1;
        let activity = Activity::Idle(Instant::now());
        let connection =
            OpenConnection { network, activity, has_answer: false, eviction: eviction.clone() };
        slots.connections.insert(id, connection);
        Some(Slot { slots: Arc::clone(&self.slots), id, eviction })
    }

    /// Whether `slot`, which has no answer, may have one. It counts until [`Slot::end_answer`].
    pub fn begin_answer(&self, slot: &Slot) -> bool {
        let slots = &mut *lock(&self.slots);
        let Some(network) = slots.connections.get(&slot.id).map(|o| o.network) else {
            return false;
        };
        let has_room =
            slots.answers < self.limits.answers || slots.make_room(network, |o| o.has_answer);
        if has_room && let Some(connection) = slots.connections.get_mut(&slot.id) {
            (connection.has_answer, connection.activity) = (true, Activity::Served);
            slots.answers += 1;
        }
        has_room
    }

    /// Admits no more, evicts the idle, and returns how many are left.
    pub fn drain(&self) -> usize {
        let mut slots = lock(&self.slots);
        slots.is_draining = true;
        let is_idle =
            |connection: &OpenConnection| matches!(connection.activity, Activity::Idle(_));
        while let Some((id, _)) = slots.longest_stalled(GRACE_WHILE_DRAINING, is_idle) {
            slots.evict(id, Close::Stopping);
        }
        slots.connections.len()
    }
}

impl Slots {
    /// Evicts one of `among` for a newcomer from `network`, if one deserves it.
    fn make_room(&mut self, network: IpAddr, among: impl Fn(&OpenConnection) -> bool) -> bool {
        let unfair = || Some((self.newest_of_largest_share(network, &among)?, Close::Displaced));
        let victim = self.longest_stalled(GRACE, &among).or_else(unfair);
        victim.map(|(id, why)| self.evict(id, why)).is_some()
    }

    fn longest_stalled(
        &self,
        grace: Duration,
        among: impl Fn(&OpenConnection) -> bool,
    ) -> Option<(u64, Close)> {
        let candidates = self.connections.iter().filter(|(_, connection)| among(connection));
        let waited_for = candidates.filter_map(|(&id, connection)| match connection.activity {
            Activity::Idle(since) => Some((since, id, Close::Idle)),
            Activity::Reading(since) => Some((since, id, Close::SlowReader)),
            Activity::Served => None,
        });
        let (since, id, why) = waited_for.min_by_key(|&(since, id, _)| (since, id))?;
        (since.elapsed() >= grace).then_some((id, why))
    }

    /// The address that loses a slot must keep at least as many as `network` then has, or the two
    /// would go on evicting each other.
    fn newest_of_largest_share(
        &self,
        network: IpAddr,
        among: impl Fn(&OpenConnection) -> bool,
    ) -> Option<u64> {
        let mut shares = HashMap::<IpAddr, (usize, u64)>::new();
        for (&id, connection) in self.connections.iter().filter(|(_, connection)| among(connection))
        {
            let (count, newest) = shares.entry(connection.network).or_default();
            (*count, *newest) = (*count + 1, id.max(*newest));
        }
        let own = shares.get(&network).map_or(0, |&(count, _)| count);
        let (count, newest) = shares.into_values().max()?;
        (count >= own + 2).then_some(newest)
    }

    fn evict(&mut self, id: u64, why: Close) {
        if let Some(connection) = self.remove(id) {
            // A connection is removed once, so nothing was set before.
            let _ = connection.eviction.set(why);
        }
    }

    fn remove(&mut self, id: u64) -> Option<OpenConnection> {
        let connection = self.connections.remove(&id)?;
        self.answers -= usize::from(connection.has_answer);
        Some(connection)
    }
}

impl Slot {
    pub fn set(&self, activity: Activity) {
        if let Some(connection) = lock(&self.slots).connections.get_mut(&self.id) {
            connection.activity = activity;
        }
    }

    /// Returns whether there was one.
    pub fn end_answer(&self) -> bool {
        let mut slots = lock(&self.slots);
        let connection = slots.connections.get_mut(&self.id);
        let had_answer =
            connection.is_some_and(|connection| std::mem::take(&mut connection.has_answer));
        slots.answers -= usize::from(had_answer);
        had_answer
    }

    pub async fn evicted(&self) -> Close {
        *self.eviction.wait().await
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        lock(&self.slots).remove(self.id);
    }
}

/// One IPv6 host usually has a whole /64.
fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn served(admission: &Admission, address: &str) -> Option<Slot> {
        admission.admit(address.parse().unwrap()).inspect(|slot| slot.set(Activity::Served))
    }

    fn long_ago() -> Instant {
        Instant::now().checked_sub(GRACE_WHILE_DRAINING).unwrap()
    }

    #[test]
    fn limits_hold_until_a_place_is_left_or_idle() {
        let limits = Limits { connections: 3, connections_per_address: 2, ..Limits::default() };
        let admission = Admission::new(&limits);
        let admit = |address| served(&admission, address);
        let neighbours = [admit("2001:db8::1").unwrap(), admit("2001:db8::2").unwrap()];
        assert!(admit("2001:db8::3").is_none());
        let other = admit("192.0.2.1").unwrap();
        assert!(admit("::ffff:192.0.2.1").is_none());
        drop(other);
        let other = admit("192.0.2.2").unwrap();

        other.set(Activity::Idle(long_ago()));
        neighbours[1].set(Activity::Idle(long_ago()));
        let newcomer = admit("2001:db8::3").unwrap();
        assert_eq!(neighbours[1].eviction.get(), Some(&Close::Idle));
        assert!(admit("2001:db8::4").is_none());

        newcomer.set(Activity::Reading(long_ago()));
        assert_eq!(admission.drain(), 2);
        assert_eq!(other.eviction.get(), Some(&Close::Stopping));
        assert!(admit("192.0.2.3").is_none());
    }

    #[test]
    fn answers_are_taken_from_stalled_readers_and_then_shared_evenly() {
        let admission = Admission::new(&Limits { answers: 4, ..Limits::default() });
        let ask = |address| served(&admission, address).filter(|p| admission.begin_answer(p));
        let first = [(); 4].map(|()| ask("192.0.2.1").unwrap());
        assert!(ask("192.0.2.1").is_none());

        first[0].set(Activity::Reading(long_ago()));
        let second = [(); 3].map(|()| ask("192.0.2.2"));
        assert_eq!(second.each_ref().map(Option::is_some), [true, true, false]);
        let evictions = first.each_ref().map(|slot| slot.eviction.get().copied());
        assert_eq!(evictions, [Some(Close::SlowReader), None, None, Some(Close::Displaced)]);

        assert_eq!(first.each_ref().map(Slot::end_answer), [false, true, true, false]);
        assert_eq!(admission.answers(), 2);
        drop(second);
        assert_eq!(admission.answers(), 0);
    }
}
