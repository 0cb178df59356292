# For `promtool test rules`. Each alert fires for the node `ill`, and not for the node `well`.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: up{job="lisp-tree",instance="ill"}
        values: 1 1 0x20
      - series: up{job="lisp-tree",instance="well"}
        values: 1x5 0 1x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeNodeDown
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: critical }
            exp_annotations:
              summary: "ill does not answer"
              description: "Check that the node runs, and that its `admin` address can be reached."

  - interval: 1m
    input_series:
      - series: lisp_tree_problem{job="lisp-tree",instance="ill",name="reload-failed"}
        values: 1x20
      - series: lisp_tree_problem{job="lisp-tree",instance="well",name="reload-failed"}
        values: 1 stale
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeProblem
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: critical, name: reload-failed }
            exp_annotations:
              summary: "ill has the problem reload-failed"
              description: "The node's /health page gives the cause and the cure."

  - interval: 1m
    input_series:
      - series: lisp_tree_first_signature_expiry_seconds{job="lisp-tree",instance="ill"}
        values: 80000x20
      - series: lisp_tree_first_signature_expiry_seconds{job="lisp-tree",instance="well"}
        values: 900000x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeSignaturesExpiring
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: critical }
            exp_annotations:
              summary: "A signature at ill expires within a day"
              description: "Check the node's keys and clock, or the primary that it copies the zone from."

  - interval: 1m
    input_series:
      - series: lisp_tree_resolver_lookups_total{job="lisp-tree",instance="ill",result="mapping"}
        values: 0+90x20
      - series: lisp_tree_resolver_lookups_total{job="lisp-tree",instance="well",result="mapping"}
        values: 0+50x20
      - series: lisp_tree_resolver_lookups_total{job="lisp-tree",instance="ill",result="negative"}
        values: 0x20
      - series: lisp_tree_resolver_lookups_total{job="lisp-tree",instance="well",result="negative"}
        values: 0+49x20
      - series: lisp_tree_resolver_lookups_total{job="lisp-tree",instance="ill",result="unreachable"}
        values: 0+10x20
      - series: lisp_tree_resolver_lookups_total{job="lisp-tree",instance="well",result="unreachable"}
        values: 0+1x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeLookupsFailing
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: critical }
            exp_annotations:
              summary: "Over 5% of the look-ups at ill fail"
              description: "The label `result` names the cause, and `lisp-tree trace` shows the hop."

  - interval: 1m
    input_series:
      - series: lisp_tree_resolver_bogus_responses_total{job="lisp-tree",instance="ill"}
        values: 0+1x20
      - series: lisp_tree_resolver_bogus_responses_total{job="lisp-tree",instance="well"}
        values: 0 1x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeBogusResponses
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: warning }
            exp_annotations:
              summary: "ill gets responses that fail DNSSEC validation"
              description: "`lisp-tree check` finds the zone and the server."

  - interval: 1m
    input_series:
      - series: lisp_tree_resolver_stale_referrals_total{job="lisp-tree",instance="ill"}
        values: 0+1x20
      - series: lisp_tree_resolver_stale_referrals_total{job="lisp-tree",instance="well"}
        values: 0 1x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeStaleReferrals
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: warning }
            exp_annotations:
              summary: "ill uses referrals past their TTL"
              description: "A parent zone is unreachable. `lisp-tree check` finds its servers."

  - interval: 1m
    input_series:
      - series: lisp_tree_registrations{job="lisp-tree",instance="ill"}
        values: 100x5 70x15
      - series: lisp_tree_registrations{job="lisp-tree",instance="well"}
        values: 100x5 90x15
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeRegistrationsFalling
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: warning }
            exp_annotations:
              summary: "ill has lost over a fifth of its registrations within an hour"
              description: "`lisp-tree status` says which sites are not registered, and why."

  - interval: 1m
    input_series:
      - series: lisp_tree_registrations_refused_total{job="lisp-tree",instance="ill",reason="wrong-key"}
        values: 0+1x20
      - series: lisp_tree_registrations_refused_total{job="lisp-tree",instance="well",reason="wrong-key"}
        values: 0 1x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeRegistrationsRefused
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: warning, reason: wrong-key }
            exp_annotations:
              summary: "ill refuses registrations: wrong-key"
              description: "`lisp-tree status` shows the router and the prefix."

  - interval: 1m
    input_series:
      - series: lisp_tree_rate_limited_total{job="lisp-tree",instance="ill"}
        values: 0+600x20
      - series: lisp_tree_rate_limited_total{job="lisp-tree",instance="well"}
        values: 0+6x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeRateLimiting
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: warning }
            exp_annotations:
              summary: "ill withholds responses because of its rate limit"
              description: "This is a flood, or a busy client that belongs in `rate_limit.exempt`."

  - interval: 1m
    input_series:
      - series: lisp_tree_socket_overflows_total{job="lisp-tree",instance="ill"}
        values: 0+600x20
      - series: lisp_tree_socket_overflows_total{job="lisp-tree",instance="well"}
        values: 0+6x20
    alert_rule_test:
      - eval_time: 18m
        alertname: LispTreeOverloaded
        exp_alerts:
          - exp_labels: { job: lisp-tree, instance: ill, severity: warning }
            exp_annotations:
              summary: "ill does not read its datagrams in time"
              description: "Raise `threads`, or add a replica."
