# Generated from the Rust types by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: shardrings.shardring.dev
spec:
  group: shardring.dev
  names:
    kind: ShardRing
    plural: shardrings
    shortNames:
    - sr
    singular: shardring
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.state
      name: State
      type: string
    - jsonPath: .status.members
      name: Members
      type: integer
    - jsonPath: .status.generation
      name: Generation
      type: integer
    - jsonPath: .status.moved
      name: Moved
      type: string
    - jsonPath: .status.imbalance
      name: Imbalance
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .spec.strategy
      name: Strategy
      priority: 1
      type: string
    - jsonPath: .spec.handoff.mode
      name: Handoff
      priority: 1
      type: string
    - jsonPath: .status.ranges
      name: Ranges
      priority: 1
      type: integer
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          A consistent-hash ring of ready pods, published to a ConfigMap and to each
          pod's annotations.
        properties:
          spec:
            description: Which pods are in the ring, and how keys are placed on them.
            properties:
              handoff:
                default:
                  leaseSeconds: 15
                  maxMovingPercent: 100
                  mode: Immediate
                  releaseTimeoutSeconds: 60
                  warmupSeconds: 0
                description: How a range passes from one pod to the next.
                properties:
                  leaseSeconds:
                    default: 15
                    description: |-
                      Under Exclusive, how long a worker may go without renewing its Lease. A crashed worker's
                      ranges wait this long. Workers ride out an outage of the API server for about half as long.
                    format: int32
                    maximum: 300.0
                    minimum: 1.0
                    type: integer
                  maxMovingPercent:
                    default: 100
                    description: |-
                      How much of the ring may be moving between healthy pods at one time. It never delays a
                      failover.
                    format: int32
                    maximum: 100.0
                    minimum: 1.0
                    type: integer
                  mode:
                    default: Immediate
                    description: |-
                      Immediate asks nothing of workers, but two of them can briefly both believe that they own a
                      key. Exclusive never lets that happen, and needs `shardring run`, a library or the agent. The
                      mode cannot change.
                    enum:
                    - Immediate
                    - Exclusive
                    type: string
                    x-kubernetes-validations:
                    - message: "handoff.mode cannot change under running workers: make a new ring"
                      rule: self == oldSelf
                  releaseTimeoutSeconds:
                    default: 60
                    description: >-
                      Under Exclusive, how long a worker may take to release a range before its Lease
                      is taken.
                    format: int32
                    maximum: 86400.0
                    minimum: 1.0
                    type: integer
                  warmupSeconds:
                    default: 0
                    description: |-
                      Under Exclusive, how long a move may wait for the next owner to say that it is warm. Under
                      Immediate, the time between the steps of maxMovingPercent, which is at least a second.
                    format: int32
                    maximum: 86400.0
                    minimum: 0.0
                    type: integer
                type: object
              hash:
                default: xxh64
                description: How a key becomes a position on the ring. It cannot change.
                enum:
                - xxh64
                - md5
                type: string
                x-kubernetes-validations:
                - message: "hash cannot change, as every key would move: make a new ring"
                  rule: self == oldSelf
              inheritedMetadata:
                description: |-
                  Labels and annotations to put on every object that is created for the ring: its ConfigMaps,
                  its Events and its workers' Leases.
                nullable: true
                properties:
                  annotations:
                    additionalProperties:
                      maxLength: 1024
                      type: string
                    description: >-
                      Annotations to add, such as one that tells another tool to leave the objects
                      alone.
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: >-
                        use annotation names as keys, such as example.com/note, and none that starts
                        with shardring.dev/
                      rule: >-
                        self.all(key, !format.qualifiedName().validate(key).hasValue() &&
                        !key.startsWith('shardring.dev/'))
                  labels:
                    additionalProperties:
                      maxLength: 63
                      pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$
                      type: string
                    description: Labels to add, such as one that a policy demands.
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: >-
                        use label names as keys, such as team or example.com/team, and none that starts
                        with shardring.dev/
                      rule: >-
                        self.all(key, !format.qualifiedName().validate(key).hasValue() &&
                        !key.startsWith('shardring.dev/'))
                type: object
              load:
                description: |-
                  Set this to balance the load that workers report, and not the number of shards. It needs the
                  Balanced strategy.
                nullable: true
                properties:
                  reportSeconds:
                    default: 5
                    description: |-
                      How often each worker reports. A large ring reports less often, to stay within 50 reports a
                      second.
                    format: int32
                    maximum: 3600.0
                    minimum: 1.0
                    type: integer
                  split:
                    default: false
                    description: |-
                      Whether to split a shard that is too heavy to place. Its pieces are joined again when their
                      load has dropped.
                    type: boolean
                  tolerancePercent:
                    default: 10
                    description: |-
                      Ranges move when the most and the least loaded pod differ by more than this percentage of
                      the mean. Loads are compared per unit of weight.
                    format: int32
                    maximum: 100.0
                    minimum: 1.0
                    type: integer
                type: object
              membership:
                default:
                  flapDelaySeconds: 5
                  joinDelaySeconds: 0
                  maxSharePercent: 100
                  minMembers: 1
                  restartHoldSeconds: 0
                  rolloutHoldSeconds: 120
                  unreadyGraceSeconds: 0
                description: When pods enter and leave the ring.
                properties:
                  flapDelaySeconds:
                    default: 5
                    description: |-
                      How long a pod waits to join again after its second failure within ten minutes. The delay
                      doubles with each further failure, up to five minutes.
                    format: int32
                    maximum: 300.0
                    minimum: 0.0
                    type: integer
                  joinDelaySeconds:
                    default: 0
                    description: |-
                      How long a pod must have been ready before it joins. It does not wait if keys would have no
                      owner without it, or a member would have over twice its earlier share.
                    format: int32
                    maximum: 86400.0
                    minimum: 0.0
                    type: integer
                  maxSharePercent:
                    default: 100
                    description: >-
                      The largest share of the ring that one pod may own. Keys that no pod can take
                      have no owner.
                    format: int32
                    maximum: 100.0
                    minimum: 1.0
                    type: integer
                  minMembers:
                    default: 1
                    description: The first assignment waits for this many pods.
                    format: int32
                    maximum: 10000.0
                    minimum: 1.0
                    type: integer
                  restartHoldSeconds:
                    default: 0
                    description: |-
                      How long the ranges of a pod with a lasting identity, such as a StatefulSet's, are reserved
                      for its replacement. They have no owner meanwhile.
                    format: int32
                    maximum: 86400.0
                    minimum: 0.0
                    type: integer
                  rolloutHoldSeconds:
                    default: 120
                    description: |-
                      Under Balanced, only the ranges of departing pods move during a rollout. The ring is
                      balanced anyway once no pod has come or gone for this long. If it is under 30, it also
                      shortens the wait for new pods when scaling up. 0 turns both off.
                    format: int32
                    maximum: 86400.0
                    minimum: 0.0
                    type: integer
                  unreadyGraceSeconds:
                    default: 0
                    description: How long a member that is not ready keeps its ranges.
                    format: int32
                    maximum: 86400.0
                    minimum: 0.0
                    type: integer
                type: object
              minGeneration:
                default: 0
                description: |-
                  After a restore from backup, raise this above status.generation and above every epoch that
                  workers have stored. Every range is then granted again, with a higher epoch.
                format: int64
                maximum: 9.0e+18
                minimum: 0.0
                type: integer
              paused:
                default: false
                description: While this is true, only the ranges of lost pods move.
                type: boolean
              ring:
                default:
                  tokenName: "{name}"
                  virtualNodes: 160
                description: Settings for the Ring strategy's tokens, which are also called virtual nodes.
                properties:
                  tokenName:
                    default: "{name}"
                    description: |-
                      The text that a pod's tokens are hashed from. {name} and {ip} stand for the pod's name and
                      address.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: put {name} or {ip} in tokenName, or every pod would have the same tokens
                      rule: self.contains('{name}') || self.contains('{ip}')
                    - message: "only {name} and {ip} are filled in: remove the other braces"
                      rule: self.matches('^([^{}]|[{]name[}]|[{]ip[}])*$')
                  virtualNodes:
                    default: 160
                    description: The number of tokens of a pod of weight 1.
                    format: int32
                    maximum: 4096.0
                    minimum: 1.0
                    type: integer
                type: object
              selector:
                description: >-
                  The members are the pods with these labels, in the ring's namespace. Set this
                  or service.
                nullable: true
                properties:
                  matchExpressions:
                    description: Further conditions on a pod's labels.
                    items:
                      description: A condition on one label.
                      properties:
                        key:
                          description: The label's name.
                          maxLength: 317
                          type: string
                          x-kubernetes-validations:
                          - message: use a label name, such as app or example.com/tier
                            rule: "!format.qualifiedName().validate(self).hasValue()"
                        operator:
                          description: In, NotIn, Exists or DoesNotExist.
                          enum:
                          - In
                          - NotIn
                          - Exists
                          - DoesNotExist
                          type: string
                        values:
                          description: The values for In and NotIn.
                          items:
                            maxLength: 63
                            pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$
                            type: string
                          maxItems: 256
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                      x-kubernetes-validations:
                      - message: give values with In and NotIn, and none with Exists and DoesNotExist
                        rule: >-
                          (self.operator == 'In' || self.operator == 'NotIn') == (has(self.values) &&
                          size(self.values) > 0)
                    maxItems: 64
                    type: array
                  matchLabels:
                    additionalProperties:
                      maxLength: 63
                      pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$
                      type: string
                    description: Labels that a pod must have.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: use label names as keys, such as app or example.com/tier
                      rule: self.all(key, !format.qualifiedName().validate(key).hasValue())
                type: object
                x-kubernetes-validations:
                - message: "add matchLabels or matchExpressions: an empty selector would take every pod in the namespace"
                  rule: >-
                    has(self.matchLabels) && size(self.matchLabels) > 0 ||
                    has(self.matchExpressions) && size(self.matchExpressions) > 0
              service:
                description: >-
                  The members are the pods behind this Service, in the ring's namespace. Set this
                  or selector.
                maxLength: 63
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: "give the bare name of a Service in the ring's namespace: lower-case letters, digits and '-'"
                  rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
              shards:
                default: 1024
                description: |-
                  The number of equal shards, under Balanced and Jump. Choose many more than you will have
                  pods, unless each shard runs a process or a function. Under Balanced it can rise by a whole
                  multiple.
                format: int32
                maximum: 16384.0
                minimum: 1.0
                type: integer
              standbys:
                default: 0
                description: >-
                  How many other pods stand by for each range. One of them takes it if its owner
                  is lost.
                format: int32
                maximum: 4.0
                minimum: 0.0
                type: integer
              strategy:
                default: Balanced
                description: How ranges are placed on pods.
                enum:
                - Balanced
                - Ring
                - Jump
                type: string
            type: object
            x-kubernetes-validations:
            - message: >-
                set exactly one of spec.service and spec.selector, to say which pods are in the
                ring
              rule: has(self.service) != has(self.selector)
            - message: "shards cannot change, but under Balanced to a whole multiple: choose one, or make a new ring"
              rule: >-
                self.shards == oldSelf.shards || self.strategy == 'Balanced' &&
                oldSelf.strategy == 'Balanced' && self.shards % oldSelf.shards == 0
            - message: "load needs strategy: Balanced, as the others place by hash alone: remove one or change the other"
              rule: "!has(self.load) || self.strategy == 'Balanced'"
          status:
            description: The state of the ring, as the operator last saw it.
            nullable: true
            properties:
              conditions:
                description: >-
                  The conditions Ready, Progressing and Degraded, and SettingIgnored while that
                  is true.
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              generation:
                description: The generation of the published assignment.
                format: int64
                nullable: true
                type: integer
              imbalance:
                description: |-
                  How uneven the members' shares are: (max - min) / mean, with each share divided by its
                  member's weight.
                nullable: true
                type: string
              longestLeaseSeconds:
                description: |-
                  Under Exclusive handoff, the longest Lease that a worker may still have. This can be more
                  than leaseSeconds for a while after leaseSeconds is lowered. If the assignment is lost,
                  nothing is granted for this long.
                format: int32
                nullable: true
                type: integer
              members:
                description: The number of pods in the ring.
                format: int64
                nullable: true
                type: integer
              moved:
                description: The share of the ring that changed owner in the last reassignment.
                nullable: true
                type: string
              observedGeneration:
                description: The metadata.generation of the spec that this status describes.
                format: int64
                nullable: true
                type: integer
              ranges:
                description: The number of ranges that have an owner.
                format: int64
                nullable: true
                type: integer
              state:
                description: The reason of the condition that most needs attention, or Settled.
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: FullRing
        type: object
        x-kubernetes-validations:
        - message: "shorten metadata.name to at most 63 characters: it becomes part of an annotation's name"
          rule: size(self.metadata.name) <= 63
    served: true
    storage: true
    subresources:
      status: {}
