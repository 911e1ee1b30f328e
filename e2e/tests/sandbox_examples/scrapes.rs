//! What vmagent's targets have recorded: who scraped them, and when.
//!
//! `targets.py` prints lines of the form `SECONDS TARGET POD SHARD SHARDS EPOCH PID`.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

/// One vmagent process, as it names itself in a header of each request.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scraper {
    pub pod: String,
    pub shard: u32,
    pub shard_count: u32,
    pub epoch: u64,
    pub pid: u32,
}

struct Scrape {
    seconds: f64,
    target: String,
    scraper: Scraper,
}

/// All the scrapes so far, oldest first.
pub struct Scrapes(Vec<Scrape>);

impl Scrapes {
    pub fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        // The targets may be in the middle of writing their last line.
        let whole_lines = text
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'));
        Self(whole_lines.map(parse_line).collect())
    }

    /// Returns the time of the latest scrape.
    pub fn end(&self) -> f64 {
        self.0.last().map_or(0.0, |scrape| scrape.seconds)
    }

    /// Returns the latest scraper of each target that was scraped after this time.
    pub fn latest_scrapers(&self, after: f64) -> BTreeMap<String, Scraper> {
        let mut scrapers = BTreeMap::new();
        for scrape in self.0.iter().filter(|scrape| scrape.seconds > after) {
            scrapers.insert(scrape.target.clone(), scrape.scraper.clone());
        }
        scrapers
    }

    /// Describes the first time that a target had two scrapers, which shows as a scraper that comes
    /// back after another has scraped the target.
    pub fn find_two_scrapers(&self) -> Option<String> {
        let mut seen = BTreeSet::new();
        let mut latest = BTreeMap::new();
        for Scrape {
            target, scraper, ..
        } in &self.0
        {
            let is_new = seen.insert((target, scraper));
            let previous = latest.insert(target, scraper);
            if let Some(previous) = previous
                && previous != scraper
                && !is_new
            {
                return Some(format!("{target} had {previous:?} and {scraper:?}"));
            }
        }
        None
    }

    /// Describes the first process that was replaced although its shard had not changed hands.
    pub fn find_restart(&self) -> Option<String> {
        let mut processes = BTreeMap::new();
        for Scrape { scraper, .. } in &self.0 {
            let first = *processes
                .entry((scraper.shard, scraper.epoch))
                .or_insert(scraper);
            if first != scraper {
                return Some(format!("{first:?} was replaced by {scraper:?}"));
            }
        }
        None
    }

    /// Returns the most seconds between two scrapes of one target, of which the second was after
    /// this time.
    pub fn longest_gap(&self, after: f64) -> f64 {
        let mut longest: f64 = 0.0;
        let mut latest = BTreeMap::new();
        for scrape in &self.0 {
            let previous = latest.insert(&scrape.target, scrape.seconds);
            if let Some(previous) = previous
                && scrape.seconds > after
            {
                longest = longest.max(scrape.seconds - previous);
            }
        }
        longest
    }
}

fn parse_line(line: &str) -> Scrape {
    let words: Vec<_> = line.split_whitespace().collect();
    let [seconds, target, pod, shard, shard_count, epoch, pid] = words[..] else {
        panic!("unexpected line in the targets' log: {line}")
    };
    Scrape {
        seconds: seconds.parse().unwrap(),
        target: target.to_owned(),
        scraper: Scraper {
            pod: pod.to_owned(),
            shard: shard.parse().unwrap(),
            shard_count: shard_count.parse().unwrap(),
            epoch: epoch.parse().unwrap(),
            pid: pid.parse().unwrap(),
        },
    }
}
