# Nothing may connect to any pod, but for what follows and for Prometheus in a namespace labelled for it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 9000}, {port: 9001}]
      from: [{namespaceSelector: {matchLabels: {edgehive/monitoring: "true"}}}]
---
# Clients.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gateway
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: gateway}}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8080}]
---
# Gateways, siblings, and the collector's queries.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: site
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: site}}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8080}]
      from: [{podSelector: {matchExpressions: [{key: app.kubernetes.io/component, operator: In, values: [gateway, site]}]}}]
    - ports: [{port: 8082}]
      from: [{podSelector: {matchExpressions: [{key: app.kubernetes.io/component, operator: In, values: [site]}]}}]
    - ports: [{port: 9000}]
      from: [{podSelector: {matchExpressions: [{key: app.kubernetes.io/component, operator: In, values: [collector]}]}}]
---
# Every service.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: broker
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: broker}}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 1883}]
      from: [{podSelector: {matchExpressions: [{key: app.kubernetes.io/component, operator: In, values: [gateway, site, aggregator, collector]}]}}]
---
# Prometheus. People use `kubectl port-forward`.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: collector
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: collector}}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8080}]
      from: [{namespaceSelector: {matchLabels: {edgehive/monitoring: "true"}}}]
---
# Edges, and gateways when no edge answers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: origin
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: origin}}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8080}]
      from: [{podSelector: {matchExpressions: [{key: app.kubernetes.io/component, operator: In, values: [gateway, site]}]}}]
