apiVersion: apps/v1
kind: Deployment
metadata:
  name: broker
spec:
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/component: broker}
  template:
    metadata:
      labels: {app.kubernetes.io/component: broker}
    spec:
      containers:
        - name: broker
          image: eclipse-mosquitto:2.0
          ports: [{name: mqtt, containerPort: 1883}]
          livenessProbe: {tcpSocket: {port: mqtt}, initialDelaySeconds: 20}
          readinessProbe: {tcpSocket: {port: mqtt}}
          resources: {requests: {cpu: 100m, memory: 64Mi}, limits: {cpu: "1", memory: 1Gi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          # Single files, because a mounted folder holds symbolic links, which newer Mosquittos refuse.
          volumeMounts:
            - {name: config, mountPath: /mosquitto/config/mosquitto.conf, subPath: mosquitto.conf}
            - {name: secrets, mountPath: /run/secrets/edgehive/passwords, subPath: passwords}
            - {name: secrets, mountPath: /run/secrets/edgehive/acl, subPath: acl}
      volumes:
        - {name: config, configMap: {name: edgehive-broker}}
        - {name: secrets, secret: {secretName: edgehive-broker, defaultMode: 0440}}
---
apiVersion: v1
kind: Service
metadata:
  name: broker
spec:
  selector: {app.kubernetes.io/component: broker}
  ports: [{name: mqtt, port: 1883, targetPort: mqtt}]
