# Alerts for one Recipe cluster, whose replicas are scraped by a job named "recipe".
groups:
  - name: recipe-availability
    rules:
      - alert: RecipeReplicaDown
        expr: up{job="recipe"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Look at its host and its log."

      # A replica ends when its disk fails or is full. If it is restarted, it answers now and then.
      - alert: RecipeReplicaFlapping
        expr: changes(up{job="recipe"}[15m]) > 4
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps ending. Its log says why; its disk may be full or broken."

      - alert: RecipeClusterDown
        expr: max by (job) (up{job="recipe"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No replica answers.

      # The second part is for a shard none of whose replicas answers, and which so has no series.
      - alert: RecipeShardUnavailable
        expr: >
          max by (job, shard) (recipe_ready) == 0
          or (max by (job, shard) (max_over_time(recipe_ready[1d])) unless max by (job, shard) (recipe_ready))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No replica of shard {{ $labels.shard }} is ready. Restart none that still runs."

      - alert: RecipeShardDegraded
        expr: max by (job, shard) (recipe_seats_healthy) < max by (job, shard) (recipe_seats)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Shard {{ $labels.shard }} has an unhealthy seat. \"recipe status\" names it."

      - alert: RecipeFrequentElections
        expr: max by (job, shard) (increase(recipe_leader_changes_total[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "Shard {{ $labels.shard }} keeps changing its leader. Look at the network and the load."

      # Under load a replica always trails a little, so the lag is measured in seconds of writes.
      - alert: RecipeReplicaLagging
        expr: >
          recipe_lag_batches > 100
          and recipe_lag_batches > on (job, shard) group_left
            5 * max by (job, shard) (deriv(recipe_position[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is over 5 s behind in shard {{ $labels.shard }}."

      - alert: RecipeDiskStalled
        expr: >
          recipe_disk_logging == 0
          or recipe_disk_lag_batches > 0 and changes(recipe_disk_position[3m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} keeps no new writes of shard {{ $labels.shard }}."

      - alert: RecipeSlowRequests
        expr: >
          histogram_quantile(0.99,
            sum by (job, shard, kind, le) (rate(recipe_request_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1 % of {{ $labels.kind }}s in shard {{ $labels.shard }} take over 250 ms."

      - alert: RecipeStoreNearlyFull
        expr: max by (job, shard) (recipe_store_used_bytes / recipe_store_capacity_bytes) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Shard {{ $labels.shard }} is over 90 % full, and refuses writes once it is full."

  - name: recipe-security
    rules:
      - alert: RecipeIntegrityViolation
        expr: increase(recipe_integrity_violations_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The host of {{ $labels.instance }} altered data of shard {{ $labels.shard }}. Move the seat."

      - alert: RecipeFramesRefused
        expr: increase(recipe_frames_refused_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} was sent {{ $labels.cause }} frames. Look at the network path."

      - alert: RecipeAttestationRefused
        expr: increase(recipe_attestations_total{result="refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused an applicant's evidence. Its log says why."

      - alert: RecipeSimulatedTee
        expr: count by (job) (recipe_replica_info{tee="simulated"}) > 0
        labels: {severity: warning}
        annotations:
          summary: A replica runs on the simulated TEE, which protects nothing.
