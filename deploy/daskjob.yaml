# One run, on a cluster that the Dask operator makes for it and removes afterwards.
# It needs the secrets sylvacast-tls and sylvacast-s3, and the config map sylvacast-pipeline: see docs/cluster.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: sylvacast
spec:
  job:
    spec:
      restartPolicy: OnFailure # the same command carries on from the checkpoints
      securityContext: &unprivileged
        runAsNonRoot: true
        fsGroup: 1000
      containers:
        - name: run
          image: sylvacast
          args:
            - sylvacast
            - run
            - /pipeline/pipeline.toml
            - --out
            - $(OUT)
            - --scheduler
            - &scheduler tls://sylvacast-scheduler:8786
          envFrom:
            - &s3
              secretRef:
                name: sylvacast-s3
          env:
            - name: OUT
              valueFrom:
                configMapKeyRef:
                  name: sylvacast-pipeline
                  key: out
          resources: &one-core
            requests:
              cpu: "1"
              memory: 4Gi
            limits:
              memory: 4Gi
          volumeMounts:
            - &mounted-certificates
              name: tls
              mountPath: /cluster/tls
              readOnly: true
            - name: pipeline
              mountPath: /pipeline
      volumes:
        - &certificates
          name: tls
          secret:
            secretName: sylvacast-tls
            defaultMode: 288 # 0440
        - name: pipeline
          configMap:
            name: sylvacast-pipeline
  cluster:
    spec:
      scheduler:
        spec:
          securityContext: *unprivileged
          containers:
            - name: scheduler
              image: sylvacast
              args: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, "127.0.0.1:8787"]
              ports:
                - name: tcp-comm
                  containerPort: 8786
                  protocol: TCP
              readinessProbe:
                tcpSocket:
                  port: tcp-comm
              resources: *one-core
              volumeMounts: [*mounted-certificates]
          volumes: [*certificates]
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: sylvacast
            dask.org/component: scheduler
          ports:
            - name: tcp-comm
              protocol: TCP
              port: 8786
              targetPort: tcp-comm
      worker:
        replicas: 8
        spec:
          securityContext: *unprivileged
          containers:
            - name: worker
              image: sylvacast
              args:
                - dask
                - worker
                - *scheduler
                - --name
                - $(DASK_WORKER_NAME)
                - --nthreads
                - "1"
                - --memory-limit
                - 4GiB
                - --dashboard-address
                - 127.0.0.1:0
              envFrom: [*s3]
              resources: *one-core
              volumeMounts: [*mounted-certificates]
          volumes: [*certificates]
