//! Trouble that needs a person, as `/health` shows it.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// Something that is wrong with a node, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Problem {
    /// The kind of problem in kebab-case, such as `reload-failed`. Alerts match on this.
    pub name: String,
    /// The zone, file or address concerned, where a node can have several problems of one kind.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub subject: String,
    /// What is wrong, as a whole sentence.
    pub message: String,
    /// What an operator should do.
    pub cure: String,
}

impl Problem {
    /// A problem of the kind `name`.
    pub fn new(name: &'static str, message: impl Display, cure: impl Display) -> Self {
        Self {
            name: name.to_owned(),
            subject: String::new(),
            message: message.to_string(),
            cure: cure.to_string(),
        }
    }

    /// Tells this problem apart from others of its kind.
    pub fn about(self, subject: impl Display) -> Self {
        Self { subject: subject.to_string(), ..self }
    }

    fn key(&self) -> (String, String) {
        (self.name.clone(), self.subject.clone())
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cure.as_str() {
            "" => f.write_str(&self.message),
            cure => write!(f, "{}; {cure}", self.message),
        }
    }
}

/// The problems that a node has now. Each change is logged. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Problems(Arc<Mutex<BTreeMap<(String, String), Problem>>>);

impl Problems {
    /// Adds `problem`, in place of any with its name and subject.
    pub fn raise(&self, problem: Problem) {
        let key = problem.key();
        let mut problems = self.0.lock();
        if problems.get(&key) != Some(&problem) {
            tracing::error!(problem = problem.name, "{problem}");
            problems.insert(key, problem);
        }
    }

    /// Ends every problem of the kind `name`.
    pub fn clear(&self, name: &str) {
        self.clear_if(|problem| problem.name == name);
    }

    /// Ends the problem of the kind `name` that is about `subject`.
    pub fn clear_about(&self, name: &str, subject: impl Display) {
        let subject = subject.to_string();
        self.clear_if(|problem| problem.name == name && problem.subject == subject);
    }

    /// Makes `current` the only problems of the kind `name`. This suits a check that is repeated.
    pub fn set(&self, name: &str, current: impl IntoIterator<Item = Problem>) {
        let current: BTreeMap<_, _> =
            current.into_iter().map(|problem| (problem.subject.clone(), problem)).collect();
        self.clear_if(|old| old.name == name && !current.contains_key(&old.subject));
        for problem in current.into_values() {
            self.raise(problem);
        }
    }

    /// Raises `reload-failed` after a reload that failed, and clears it after one that worked.
    /// The failure is not logged here, since the caller logs the outcome of every reload.
    pub fn note_reload<T>(&self, result: &Result<T, impl Display>) {
        const NAME: &str = "reload-failed";
        match result {
            Ok(_) => self.clear(NAME),
            Err(error) => {
                let message = format!(
                    "the last reload failed, and the old state stays in service: {error:#}"
                );
                let problem = Problem::new(NAME, message, "correct that and reload again");
                self.0.lock().insert(problem.key(), problem);
            }
        }
    }

    /// The problems, ordered by name and subject.
    pub fn list(&self) -> Vec<Problem> {
        self.0.lock().values().cloned().collect()
    }

    fn clear_if(&self, is_over: impl Fn(&Problem) -> bool) {
        self.0.lock().retain(|_, problem| {
            let is_over = is_over(problem);
            if is_over {
                tracing::info!(problem = problem.name, subject = problem.subject, "cured");
            }
            !is_over
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(problems: &Problems) -> Vec<String> {
        problems.list().iter().map(Problem::to_string).collect()
    }

    #[test]
    fn a_problem_lasts_until_its_own_cause_is_cured() {
        let problems = Problems::default();
        let bad = |zone| Problem::new("bad-zone", format!("{zone} is bad"), "mend it").about(zone);
        problems.set("bad-zone", ["a", "b", "c"].map(bad));
        problems.note_reload(&Err::<(), _>("no file"));
        problems.set("bad-zone", ["b", "c"].map(bad));
        problems.clear_about("bad-zone", "c");
        assert_eq!(lines(&problems).len(), 2);
        assert!(lines(&problems)[1].contains("no file"));
        problems.note_reload(&Ok::<_, &str>(()));
        assert_eq!(lines(&problems), ["b is bad; mend it"]);
    }
}
