//! Calls against a queue that the test drains by hand, in place of the driver.

use std::future::pending;

use recipe_shield::Digest;
use recipe_trust::{ClusterId, Routing};
use recipe_wire::kv::{OPERATIONS_MAX, Run};
use tokio::task::{JoinHandle, yield_now};
use tokio::time::{advance, sleep, timeout};

use super::*;
use crate::connection::Lane;
use crate::queue::{QUEUE_BYTES_MAX, Queue, Request, SHARED_BYTES_MAX};

const SECOND: Duration = Duration::from_secs(1);

fn undriven() -> (Client, Arc<Queue>) {
    let queue = Arc::new(Queue::new(Handle::current()));
    let driver = tokio::spawn(pending::<()>()).abort_handle();
    let owner = recipe_shield::Keys::new(&Entropy::from_seed(0).secret()).verify_key();
    let lanes = vec![Lane { queue: queue.clone(), driver }];
    let routing = Routing::even(ClusterId(Digest([0; 32])), 1);
    (Client::new(Arc::new(Connection { lanes, routing, owner }), SECOND), queue)
}

type Started<T> = JoinHandle<Result<T, Error>>;

fn get(client: &Client, key: impl ToString) -> Started<Option<Entry>> {
    let (client, key) = (client.clone(), key.to_string());
    tokio::spawn(async move { client.get(key).await })
}

fn put(client: &Client, value_bytes: usize) -> Started<u64> {
    let client = client.clone();
    tokio::spawn(async move { client.put("key", vec![0; value_bytes]).await })
}

/// Lets every task get as far as it can, which is when the paused clock moves.
async fn settle_down() {
    sleep(Duration::from_millis(1)).await;
}

async fn drain(queue: &Queue) -> Vec<Request> {
    settle_down().await;
    std::iter::from_fn(|| queue.pop(|_| true)).collect()
}

fn calls(requests: &[Request]) -> Vec<usize> {
    requests.iter().filter_map(|request| request.promise.operations()).collect()
}

/// Answers at most `count` of the gets, each with its own key as the value.
fn echo(request: Request, count: usize) {
    let outcomes = Run::request(&request.body).unwrap().take(count).map(|query| match query {
        Query::Get { key } => Outcome::Value { version: 1, value: key },
        _ => panic!("only gets were made"),
    });
    let mut reply = Vec::new();
    Run::build(outcomes, &mut reply);
    request.promise.settle(Ok(reply));
}

async fn value(call: Started<Option<Entry>>) -> String {
    String::from_utf8(call.await.unwrap().unwrap().unwrap().into_value()).unwrap()
}

async fn failure<T: fmt::Debug>(call: Started<T>) -> ErrorKind {
    call.await.unwrap().unwrap_err().kind()
}

#[tokio::test(start_paused = true)]
async fn concurrent_reads_share_one_request_and_writes_another() {
    let (client, queue) = undriven();
    let started = [0, 1, 2].map(|key| (key, get(&client, key), put(&client, 1)));
    let mut requests = drain(&queue).await;
    assert_eq!(calls(&requests), [3, 3]);
    echo(requests.remove(0), 3);
    for (key, read, _) in started {
        assert_eq!(value(read).await, key.to_string());
    }
}

#[tokio::test(start_paused = true)]
async fn equal_reads_share_an_answer_only_until_their_request_leaves() {
    let (client, queue) = undriven();
    let started: Vec<_> = (0..300).map(|call| (call % 30, get(&client, call % 30))).collect();
    let first = drain(&queue).await.remove(0);
    assert!(first.promise.operations().is_some_and(|count| (30..60).contains(&count)));
    let _late = (get(&client, 29), (0..20).map(|_| put(&client, 1)).collect::<Vec<_>>());
    assert_eq!(calls(&drain(&queue).await), [1, 20]);
    echo(first, 15);
    echo(drain(&queue).await.remove(0), 300);
    for (key, read) in started {
        assert_eq!(value(read).await, key.to_string());
    }
}

#[tokio::test(start_paused = true)]
async fn encoded_run_travels_alone_and_gets_the_whole_reply() {
    let (client, queue) = undriven();
    let (sender, mut body) = (client.clone(), Vec::new());
    Run::build([Query::Get { key: b"a" }, Query::Get { key: b"b" }], &mut body);
    let run = tokio::spawn(async move { sender.send_queries(0, body).await });
    get(&client, "c");
    let mut requests = drain(&queue).await;
    assert_eq!((requests.len(), calls(&requests)), (2, vec![1]));
    echo(requests.remove(0), 2);
    assert_eq!(Run::<Outcome>::parse(&run.await.unwrap().unwrap()).unwrap().count(), 2);
    let too_long = client.send_commands(0, vec![0; recipe_wire::REQUEST_BYTES_MAX + 1]).await;
    assert_eq!(too_long.unwrap_err().kind(), ErrorKind::Refused);
}

#[tokio::test(start_paused = true)]
async fn requests_are_bounded_in_operations_and_bytes() {
    let (client, queue) = undriven();
    (0..=OPERATIONS_MAX).for_each(|key| drop(get(&client, key)));
    assert_eq!(calls(&drain(&queue).await), [OPERATIONS_MAX, 1]);
    for value_bytes in [SHARED_BYTES_MAX / 3; 3].into_iter().chain([SHARED_BYTES_MAX]) {
        put(&client, value_bytes);
    }
    assert_eq!(calls(&drain(&queue).await), [2, 1, 1]);
}

#[tokio::test(start_paused = true)]
async fn only_calls_with_close_deadlines_share_a_request() {
    let (client, queue) = undriven();
    let patient = client.with_timeout(Duration::MAX);
    for client in [&client, &patient, &client, &patient] {
        get(client, "key");
    }
    yield_now().await;
    advance(Duration::from_millis(5)).await;
    get(&client, "key");
    assert_eq!(calls(&drain(&queue).await), [2, 2, 1]);
}

#[tokio::test(start_paused = true)]
async fn reads_left_out_of_a_reply_ask_again_under_the_same_deadline() {
    let (client, queue) = undriven();
    let [first, second] = ["a", "b"].map(|key| get(&client, key));
    let request = drain(&queue).await.remove(0);
    let deadline = request.deadline;
    advance(SECOND / 2).await;
    echo(request, 1);
    let again = drain(&queue).await.remove(0);
    assert_eq!((again.promise.operations(), again.deadline), (Some(1), deadline));
    echo(again, 1);
    assert_eq!([value(first).await, value(second).await], ["a", "b"]);
}

#[tokio::test(start_paused = true)]
async fn write_left_out_of_a_reply_is_unknown_and_not_repeated() {
    let (client, queue) = undriven();
    let (first, second) = (put(&client, 1), put(&client, 1));
    let mut reply = Vec::new();
    Outcome::Written { version: 7 }.encode(&mut reply);
    drain(&queue).await.remove(0).promise.settle(Ok(reply));
    assert_eq!(first.await.unwrap().unwrap(), 7);
    assert_eq!(failure(second).await, ErrorKind::Unknown);
    assert!(drain(&queue).await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn dropped_call_leaves_the_others_their_answers() {
    let (client, queue) = undriven();
    let [first, second] = ["a", "b"].map(|key| get(&client, key));
    let request = drain(&queue).await.remove(0);
    first.abort();
    settle_down().await;
    echo(request, 2);
    assert_eq!(value(second).await, "b");
}

#[tokio::test(start_paused = true)]
async fn full_queue_holds_callers_back_until_it_has_room() {
    let (client, queue) = undriven();
    (0..5).for_each(|_| drop(put(&client, QUEUE_BYTES_MAX / 3)));
    for expected in [2, 2, 1] {
        assert_eq!(drain(&queue).await.len(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn call_that_is_not_polled_keeps_no_room_from_others() {
    let (client, queue) = undriven();
    put(&client, QUEUE_BYTES_MAX);
    settle_down().await;
    let mut neglected = Box::pin(client.put("key", vec![0; QUEUE_BYTES_MAX]));
    assert!(timeout(SECOND / 100, &mut neglected).await.is_err());
    assert_eq!(drain(&queue).await.len(), 1);
    get(&client, "key");
    sleep(SECOND / 10).await;
    assert_eq!(drain(&queue).await.len(), 1);

    assert!(timeout(SECOND / 100, &mut neglected).await.is_err());
    assert_eq!(drain(&queue).await.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn calls_that_were_never_sent_time_out_as_unavailable() {
    let (client, queue) = undriven();
    let (queued, held_back) = (put(&client, QUEUE_BYTES_MAX), put(&client, 1));
    let deadline = Instant::now() + SECOND;
    assert_eq!(failure(held_back).await, ErrorKind::Unavailable);
    assert_eq!(queue.expire(deadline - SECOND / 2), Some(deadline));
    assert_eq!(queue.expire(deadline), None);
    assert_eq!(failure(queued).await, ErrorKind::Unavailable);
    put(&client, QUEUE_BYTES_MAX);
    assert_eq!(calls(&drain(&queue).await), [1]);
}

#[tokio::test(start_paused = true)]
async fn closed_queue_fails_queued_waiting_and_later_calls() {
    let (client, queue) = undriven();
    let (queued, held_back) = (put(&client, QUEUE_BYTES_MAX), put(&client, 1));
    settle_down().await;
    queue.close();
    for call in [queued, held_back, put(&client, 1)] {
        assert!(call.await.unwrap().unwrap_err().to_string().contains("shut down"));
    }
}

#[tokio::test(start_paused = true)]
async fn driver_ends_with_the_last_handle() {
    let (client, _) = undriven();
    let (driver, scan) = (client.connection.lanes[0].driver.clone(), client.scan(""));
    drop(client);
    settle_down().await;
    assert!(!driver.is_finished());
    drop(scan);
    settle_down().await;
    assert!(driver.is_finished());
}
