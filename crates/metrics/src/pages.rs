//! What each path answers.

use std::sync::Arc;

use crate::board::Reading;
use crate::exposition;
use crate::http::Response;

pub fn page(path: &str, readings: Vec<Arc<Reading>>) -> Response {
    match path {
        "/metrics" => match exposition::encode(readings) {
            Ok(body) => Response { status: "200 OK", media_type: exposition::MEDIA_TYPE, body },
            Err(_) => Response::plain("500 Internal Server Error", "cannot encode the metrics"),
        },
        "/livez" => check(&readings, Reading::why_dead),
        "/readyz" => check(&readings, Reading::why_unready),
        _ => Response::plain("404 Not Found", "try /metrics, /livez or /readyz"),
    }
}

/// Passes only if every shard does.
fn check(readings: &[Arc<Reading>], fault: fn(&Reading) -> Option<&'static str>) -> Response {
    let describe =
        |reading: &Reading| Some(format!("shard {}: {}", reading.shard, fault(reading)?));
    let faults: Vec<_> = readings.iter().filter_map(|reading| describe(reading)).collect();
    match faults[..] {
        [] => Response::plain("200 OK", "ok"),
        _ => Response::plain("503 Service Unavailable", &faults.join("\n")),
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;

    #[test]
    fn one_stuck_thread_fails_the_process_and_is_named() {
        let aged = |shard, seconds| {
            let taken = Instant::now() - Duration::from_secs(seconds);
            Arc::new(Reading { shard, taken, figures: None })
        };
        assert_eq!(page("/livez", vec![aged(0, 0), aged(3, 30)]).status, "200 OK");
        let dead = page("/livez", vec![aged(0, 0), aged(3, 61)]);
        assert_eq!(dead.status, "503 Service Unavailable");
        assert_eq!(dead.body, "shard 3: its thread is stuck\n");
        assert_eq!(page("/readyz", vec![aged(3, 6)]).body, dead.body);
    }
}
