//! Calls that carry a device's credentials.

use http::{HeaderMap, Method, StatusCode, header};

use crate::{
    Device, Error, ServerUrl,
    device::headers,
    http::{Api, TIME_TO_ANSWER, root_cause},
    store::Credential,
};

/// What a call was answered with, whatever its status.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Answer {
    /// The HTTP status.
    pub status: StatusCode,
    /// The whole body.
    pub body: Vec<u8>,
}

impl Device {
    /// The headers that authenticate one request with `server`'s credentials, for any HTTP client.
    /// They hold a proof if the token is bound to a key, and so serve that request alone.
    pub async fn authorize(&self, server: &ServerUrl, method: &Method, url: &str) -> Result<HeaderMap, Error> {
        headers(&self.credential(server).await?, method.as_str(), url)
    }

    /// Calls `url`, which is `server`'s own or a service that trusts it, and follows no redirect.
    /// After a 401, it refreshes and tries once more.
    pub async fn request(
        &self,
        server: &ServerUrl,
        method: Method,
        url: &str,
        json: Option<&str>,
    ) -> Result<Answer, Error> {
        let target = Api::new(&url.parse()?)?;
        let url = target.server.resolve(url);
        let call = async |credential: &Credential| {
            let mut request =
                target.client.request(method.clone(), &url).headers(headers(credential, method.as_str(), &url)?);
            if let Some(json) = json {
                request = request.header(header::CONTENT_TYPE, "application/json").body(json.to_owned());
            }
            target.exchange(request.timeout(TIME_TO_ANSWER)).await
        };
        let credential = self.credential(server).await?;
        let mut response = call(&credential).await?;
        if response.status() == StatusCode::UNAUTHORIZED {
            let renewed = self.renew(server, &credential).await?;
            if renewed.access.token != credential.access.token {
                response = call(&renewed).await?;
            }
        }
        let status = response.status();
        Ok(Answer {
            status,
            body: response.bytes().await.map_err(|error| target.unreachable(root_cause(&error)))?.into(),
        })
    }
}
