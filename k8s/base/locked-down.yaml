# Applied to every workload.
- op: add
  path: /spec/template/spec/securityContext
  value:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    seccompProfile: {type: RuntimeDefault}
- op: add
  path: /spec/template/spec/automountServiceAccountToken
  value: false
# Service links are variables, and one that starts with EDGEHIVE_ would be refused as an unknown setting.
- op: add
  path: /spec/template/spec/enableServiceLinks
  value: false
