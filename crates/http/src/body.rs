//! Reading a request's body within a size and a time.

use std::time::Duration;

use axum::body::Body;
use http_body_util::BodyExt;

/// How much of a body is kept, how much more is read, and for how long.
pub struct BodyBounds {
    pub kept: usize,
    /// A client that is cut off while it is still sending sees a reset, and not the answer.
    pub discarded: usize,
    pub time: Duration,
}

impl BodyBounds {
    /// Gives the start of the body and whether there was more, or `None` if it did not arrive.
    pub async fn read(&self, mut body: Body) -> Option<(Vec<u8>, bool)> {
        let read = async {
            let (mut bytes, mut length) = (Vec::new(), 0);
            while length <= self.kept + self.discarded
                && let Some(frame) = body.frame().await
            {
                let data = frame.ok()?.into_data().unwrap_or_default();
                length += data.len();
                bytes.extend_from_slice(&data[..data.len().min(self.kept - bytes.len())]);
            }
            Some((bytes, length > self.kept))
        };
        tokio::time::timeout(self.time, read).await.ok()?
    }
}
