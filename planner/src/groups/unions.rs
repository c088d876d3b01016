//! Which of some numbered sets have been put together.

/// Each union is known by its *first*: the lowest of its sets' numbers.
pub(super) struct Unions {
    /// For each set, an earlier one of its union, or itself if it is the first.
    leads_to: Vec<u32>,
}

impl Unions {
    pub fn of(set_count: usize, pairs: &[[u32; 2]]) -> Self {
        let mut unions = Self { leads_to: (0..set_count as u32).collect() };
        pairs.iter().for_each(|&pair| unions.unite(pair));
        unions
    }

    pub fn first(&mut self, mut set: u32) -> u32 {
        while self.leads_to[set as usize] != set {
            // Halving the path keeps later searches short.
            self.leads_to[set as usize] = self.leads_to[self.leads_to[set as usize] as usize];
            set = self.leads_to[set as usize];
        }
        set
    }

    pub fn unite(&mut self, pair: [u32; 2]) {
        let [a, b] = pair.map(|set| self.first(set));
        self.leads_to[a.max(b) as usize] = a.min(b);
    }

    /// For each set, the number of its union. They count from 0, in the order of their firsts.
    pub fn into_numbers(self) -> Vec<u32> {
        let mut numbers = Vec::with_capacity(self.leads_to.len());
        let mut union_count = 0;
        for (set, earlier) in self.leads_to.into_iter().enumerate() {
            if earlier as usize == set {
                numbers.push(union_count);
                union_count += 1;
            } else {
                numbers.push(numbers[earlier as usize]);
            }
        }
        numbers
    }
}
