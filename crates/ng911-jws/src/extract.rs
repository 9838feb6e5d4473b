//! A signed body as an axum extractor.

use axum_core::extract::{FromRef, FromRequest, Request};
use axum_core::response::{IntoResponse, Response};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use ng911_tls::ConnectionInfo;
use ng911_tower::internal::problem_text_with;

use crate::record::Record;
use crate::refusal::{Reason, Refusal};
use crate::verifier::Verifier;

/// A request's body that is a verified record. The router's state must give a [`Verifier`], whose
/// [`max_bytes`](Verifier::max_bytes) limits the body.
///
/// Any other body, an unsigned record included, is answered with its [`Reason::status`].
///
/// ```
/// use axum::{Router, routing::post};
/// use ng911_jws::{Refusal, SignedBody, Signer, Verifier};
/// use ng911_tls::{Requirement, Role};
///
/// async fn store(body: SignedBody) -> Result<String, Refusal> {
///     body.record().check(&Requirement::any_role([Role::PSAP]))?;
///     Ok(format!("stored {} bytes", body.as_bytes().len()))
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let pki = ng911_testkit::TestPki::new()?;
/// # let (tls, psap) = (pki.element([Role::LOGGING])?, pki.element([Role::PSAP])?);
/// let app = Router::new().route("/", post(store)).with_state(Verifier::new(&tls));
/// # let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// # let url = format!("https://{}/", listener.local_addr()?);
/// # tokio::spawn(ng911_tower::serve(listener, tls.acceptor(), app).into_future());
/// # let client = ng911_tower::Client::<String>::new(psap.connector());
/// # let post = async |body| client.request(http::Request::post(&url).body(body).unwrap()).await;
///
/// assert_eq!(post(Signer::from_tls(&psap)?.sign("a policy")?).await?.status(), 200);
/// assert_eq!(post(ng911_jws::unsigned("a policy")).await?.status(), 438);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct SignedBody {
    record: Record,
    bytes: Vec<u8>,
}

impl SignedBody {
    /// The payload and its signer.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// The whole body as it came, to store or to pass on.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl<S> FromRequest<S> for SignedBody
where
    S: Send + Sync,
    Verifier: FromRef<S>,
{
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Result<Self, Refusal> {
        let verifier = Verifier::from_ref(state);
        let connection = request.extensions().get::<ConnectionInfo>();
        let address = connection.and_then(|connection| connection.remote_addr);

        let body = Limited::new(request.into_body(), verifier.max_bytes);
        let bytes: Vec<u8> = match body.collect().await {
            Ok(body) => body.to_bytes().into(),
            Err(error) => {
                let reason = match error.is::<LengthLimitError>() {
                    true => Reason::TooLarge(verifier.max_bytes),
                    false => Reason::Malformed(format!("the body broke off: {error}")),
                };
                return Err(verifier.refuse(reason.into(), None, address));
            }
        };

        let record = verifier.verify_from(&bytes, address).await?;
        Ok(Self { record, bytes })
    }
}

impl std::fmt::Debug for SignedBody {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("SignedBody").field(&self.record).finish()
    }
}

/// The reason's status, with an RFC 9457 body.
impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let reason = self.reason();
        let members = [
            ("title", "The record is refused"),
            ("advice", reason.advice()),
        ];
        problem_text_with(reason.status(), Some((reason.code(), &self)), &members).into_response()
    }
}
