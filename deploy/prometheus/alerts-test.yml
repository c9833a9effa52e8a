# Run with: promtool test rules alerts-test.yml
# Each case has a series that must raise the alert, beside one that must not.
rule_files: [alerts.yml]

tests:
  - name: replicas stop answering
    interval: 1m
    input_series:
      - {series: 'up{job="recipe", instance="a"}', values: 1 0x20}
      - {series: 'up{job="recipe", instance="b"}', values: 1x9 0x10}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: RecipeReplicaDown}
      - eval_time: 5m
        alertname: RecipeReplicaDown
        exp_alerts:
          - exp_labels: {severity: warning, job: recipe, instance: a}
            exp_annotations: {summary: a does not answer. Look at its host and its log.}
      - {eval_time: 5m, alertname: RecipeClusterDown}
      - eval_time: 12m
        alertname: RecipeClusterDown
        exp_alerts:
          - exp_labels: {severity: critical, job: recipe}
            exp_annotations: {summary: No replica answers.}

  - name: one shard loses a seat and another its quorum
    interval: 1m
    input_series:
      - {series: 'recipe_ready{instance="a", shard="0"}', values: 1x10}
      - {series: 'recipe_ready{instance="b", shard="0"}', values: 0x10}
      - {series: 'recipe_ready{instance="a", shard="1"}', values: 0x10}
      - {series: 'recipe_seats{instance="a", shard="0"}', values: 3x10}
      - {series: 'recipe_seats_healthy{instance="a", shard="0"}', values: 2x10}
      - {series: 'recipe_seats{instance="a", shard="2"}', values: 3x10}
      - {series: 'recipe_seats_healthy{instance="a", shard="2"}', values: 3x6 2 2 2 3}
    alert_rule_test:
      - eval_time: 9m
        alertname: RecipeShardUnavailable
        exp_alerts:
          - exp_labels: {severity: critical, shard: "1"}
            exp_annotations: {summary: No replica of shard 1 is ready. Restart none that still runs.}
      - eval_time: 9m
        alertname: RecipeShardDegraded
        exp_alerts:
          - exp_labels: {severity: warning, shard: "0"}
            exp_annotations: {summary: Shard 0 has an unhealthy seat. "recipe status" names it.}

  - name: every replica of one shard is gone
    interval: 1m
    input_series:
      - {series: 'recipe_ready{instance="a", shard="0"}', values: 1 1 stale}
      - {series: 'recipe_ready{instance="b", shard="1"}', values: 1x10}
    alert_rule_test:
      - eval_time: 9m
        alertname: RecipeShardUnavailable
        exp_alerts:
          - exp_labels: {severity: critical, shard: "0"}
            exp_annotations: {summary: No replica of shard 0 is ready. Restart none that still runs.}

  - name: a rolling upgrade is not frequent elections
    interval: 1m
    input_series:
      - {series: 'recipe_leader_changes_total{shard="0"}', values: 1+1x15}
      - {series: 'recipe_leader_changes_total{shard="1"}', values: 1x5 2 2 3 3 1x5}
    alert_rule_test:
      - eval_time: 15m
        alertname: RecipeFrequentElections
        exp_alerts:
          - exp_labels: {severity: warning, shard: "0"}
            exp_annotations: {summary: Shard 0 keeps changing its leader. Look at the network and the load.}

  - name: lag is judged against the rate of writes
    interval: 1m
    input_series:
      - {series: 'recipe_position{instance="a", shard="0"}', values: 0+60000x15}
      - {series: 'recipe_lag_batches{instance="b", shard="0"}', values: 300x15}
      - {series: 'recipe_lag_batches{instance="c", shard="0"}', values: 9000x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: RecipeReplicaLagging
        exp_alerts:
          - exp_labels: {severity: warning, instance: c, shard: "0"}
            exp_annotations: {summary: c is over 5 s behind in shard 0.}

  - name: a replica that keeps ending, beside one that was restarted once
    interval: 1m
    input_series:
      - {series: 'up{job="recipe", instance="a"}', values: 1 0 1 0 1 0 1 0 1 0 1}
      - {series: 'up{job="recipe", instance="b"}', values: 1x4 0 1x4}
    alert_rule_test:
      - {eval_time: 10m, alertname: RecipeReplicaDown}
      - eval_time: 10m
        alertname: RecipeReplicaFlapping
        exp_alerts:
          - exp_labels: {severity: warning, job: recipe, instance: a}
            exp_annotations: {summary: a keeps ending. Its log says why; its disk may be full or broken.}

  - name: a disk that hangs and one that gave up its log, beside a busy and an idle one
    interval: 1m
    input_series:
      - {series: 'recipe_disk_position{instance="hung", shard="0"}', values: 7x10}
      - {series: 'recipe_disk_lag_batches{instance="hung", shard="0"}', values: 1x10}
      - {series: 'recipe_disk_logging{instance="lost", shard="0"}', values: 0x10}
      - {series: 'recipe_disk_position{instance="busy", shard="0"}', values: 0+900x10}
      - {series: 'recipe_disk_lag_batches{instance="busy", shard="0"}', values: 9x10}
      - {series: 'recipe_disk_logging{instance="busy", shard="0"}', values: 1x10}
      - {series: 'recipe_disk_position{instance="idle", shard="0"}', values: 7x10}
      - {series: 'recipe_disk_lag_batches{instance="idle", shard="0"}', values: 0x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: RecipeDiskStalled
        exp_alerts:
          - exp_labels: {severity: warning, instance: hung, shard: "0"}
            exp_annotations: {summary: The disk of hung keeps no new writes of shard 0.}
          - exp_labels: {severity: warning, instance: lost, shard: "0"}
            exp_annotations: {summary: The disk of lost keeps no new writes of shard 0.}

  - name: writes are slow and reads are not
    interval: 1m
    input_series:
      - {series: 'recipe_request_duration_seconds_bucket{shard="0", kind="read", le="0.131072"}', values: 0+100x15}
      - {series: 'recipe_request_duration_seconds_bucket{shard="0", kind="read", le="+Inf"}', values: 0+100x15}
      - {series: 'recipe_request_duration_seconds_bucket{shard="0", kind="write", le="0.262144"}', values: 0+90x15}
      - {series: 'recipe_request_duration_seconds_bucket{shard="0", kind="write", le="+Inf"}', values: 0+100x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: RecipeSlowRequests
        exp_alerts:
          - exp_labels: {severity: warning, shard: "0", kind: write}
            exp_annotations: {summary: Over 1 % of writes in shard 0 take over 250 ms.}

  - name: one shard fills
    interval: 1m
    input_series:
      - {series: 'recipe_store_capacity_bytes{shard="0"}', values: 100x10}
      - {series: 'recipe_store_used_bytes{shard="0"}', values: 95x10}
      - {series: 'recipe_store_capacity_bytes{shard="1"}', values: 100x10}
      - {series: 'recipe_store_used_bytes{shard="1"}', values: 85x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: RecipeStoreNearlyFull
        exp_alerts:
          - exp_labels: {severity: warning, shard: "0"}
            exp_annotations: {summary: "Shard 0 is over 90 % full, and refuses writes once it is full."}

  - name: a single hostile act raises its alert
    interval: 1m
    input_series:
      - {series: 'recipe_integrity_violations_total{instance="a", shard="0"}', values: 0x3 1x30}
      - {series: 'recipe_integrity_violations_total{instance="b", shard="0"}', values: 0x30}
      - {series: 'recipe_frames_refused_total{instance="a", cause="forged"}', values: 0x3 1x30}
      - {series: 'recipe_frames_refused_total{instance="a", cause="oversized"}', values: 0x30}
      - {series: 'recipe_attestations_total{instance="a", result="refused"}', values: 0x3 1x30}
      - {series: 'recipe_attestations_total{instance="b", result="admitted"}', values: 0x3 1x30}
    alert_rule_test:
      - eval_time: 5m
        alertname: RecipeIntegrityViolation
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, shard: "0"}
            exp_annotations: {summary: The host of a altered data of shard 0. Move the seat.}
      - {eval_time: 25m, alertname: RecipeIntegrityViolation}
      - eval_time: 5m
        alertname: RecipeFramesRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, cause: forged}
            exp_annotations: {summary: a was sent forged frames. Look at the network path.}
      - eval_time: 5m
        alertname: RecipeAttestationRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, result: refused}
            exp_annotations: {summary: a refused an applicant's evidence. Its log says why.}

  - name: only the simulated TEE is warned of
    interval: 1m
    input_series:
      - {series: 'recipe_replica_info{job="trial", tee="simulated"}', values: 1x2}
      - {series: 'recipe_replica_info{job="recipe", tee="snp"}', values: 1x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: RecipeSimulatedTee
        exp_alerts:
          - exp_labels: {severity: warning, job: trial}
            exp_annotations: {summary: "A replica runs on the simulated TEE, which protects nothing."}
