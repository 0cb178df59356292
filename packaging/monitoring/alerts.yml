# Prometheus alert rules for lisp-tree. They expect the nodes to be scraped as the job `lisp-tree`.
groups:
  - name: lisp-tree
    rules:
      - alert: LispTreeNodeDown
        expr: up{job="lisp-tree"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: "Check that the node runs, and that its `admin` address can be reached."

      - alert: LispTreeProblem
        expr: lisp_tree_problem > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has the problem {{ $labels.name }}"
          description: "The node's /health page gives the cause and the cure."

      - alert: LispTreeSignaturesExpiring
        expr: lisp_tree_first_signature_expiry_seconds - time() < 86400
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "A signature at {{ $labels.instance }} expires within a day"
          description: "Check the node's keys and clock, or the primary that it copies the zone from."

      - alert: LispTreeLookupsFailing
        expr: |
          sum by (job, instance) (rate(lisp_tree_resolver_lookups_total{result!~"mapping|negative"}[5m]))
            / sum by (job, instance) (rate(lisp_tree_resolver_lookups_total[5m])) > 0.05
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Over 5% of the look-ups at {{ $labels.instance }} fail"
          description: "The label `result` names the cause, and `lisp-tree trace` shows the hop."

      - alert: LispTreeBogusResponses
        expr: rate(lisp_tree_resolver_bogus_responses_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} gets responses that fail DNSSEC validation"
          description: "`lisp-tree check` finds the zone and the server."

      - alert: LispTreeStaleReferrals
        expr: rate(lisp_tree_resolver_stale_referrals_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} uses referrals past their TTL"
          description: "A parent zone is unreachable. `lisp-tree check` finds its servers."

      - alert: LispTreeRegistrationsFalling
        expr: lisp_tree_registrations < 0.8 * max_over_time(lisp_tree_registrations[1h])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost over a fifth of its registrations within an hour"
          description: "`lisp-tree status` says which sites are not registered, and why."

      - alert: LispTreeRegistrationsRefused
        expr: rate(lisp_tree_registrations_refused_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refuses registrations: {{ $labels.reason }}"
          description: "`lisp-tree status` shows the router and the prefix."

      - alert: LispTreeRateLimiting
        expr: rate(lisp_tree_rate_limited_total[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} withholds responses because of its rate limit"
          description: "This is a flood, or a busy client that belongs in `rate_limit.exempt`."

      - alert: LispTreeOverloaded
        expr: rate(lisp_tree_socket_overflows_total[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not read its datagrams in time"
          description: "Raise `threads`, or add a replica."
