use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use base::Error;
use doorward_http::{Failure, Posted};
use rules::wire::ErrorBody;

/// A form that was not saved, for the page to show again with what was typed.
#[derive(Clone)]
pub struct Refused {
    form: Posted,
    /// `None` if its user only searched in it.
    problem: Option<ErrorBody>,
    is_shown: Arc<AtomicBool>,
}

impl Refused {
    pub fn new(form: Posted, error: &Error) -> Self {
        let mut problem = Failure::body(error);
        // Backticks mark a field's name for programmers.
        problem.error = problem.error.replace('`', "");
        Self { form, problem: Some(problem), is_shown: Arc::default() }
    }

    /// For a form in which its user only searched.
    pub fn unfinished(form: Posted) -> Self {
        Self { form, problem: None, is_shown: Arc::default() }
    }

    pub fn form(&self) -> &Posted {
        &self.form
    }

    pub fn typed(&self, field: &str) -> Option<&str> {
        self.form.get(field)
    }

    pub fn is_error(&self) -> bool {
        self.problem.is_some()
    }

    pub fn is_about(&self, field: &str) -> bool {
        self.field().and_then(|path| path.rsplit('.').next()) == Some(field)
    }

    /// The sentence, if it is about this field.
    pub fn claim_for(&self, field: &str) -> Option<String> {
        let message = self.is_about(field).then(|| self.claim())??;
        // Beside its field, a sentence need not start with the name that programs have for that.
        let rest = self.field().and_then(|name| message.strip_prefix(name)?.strip_prefix(' '));
        Some(rest.map_or(message.clone(), |rest| format!("This {rest}")))
    }

    /// The sentence, unless it has been shown. The field asks first, then its form, then the page.
    pub fn claim(&self) -> Option<String> {
        let problem = self.problem.as_ref()?;
        (!self.is_shown.swap(true, Ordering::Relaxed)).then(|| problem.error.clone())
    }

    fn field(&self) -> Option<&str> {
        self.problem.as_ref()?.field.as_deref()
    }
}
