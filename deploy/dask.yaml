# Dask's settings for the client, the scheduler and the workers alike. Point DASK_CONFIG at this file.
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls: # certificates.sh makes these; the paths start at each process's working folder
      ca-file: tls/ca.crt
      client: &identity
        cert: tls/tls.crt
        key: tls/tls.key
      scheduler: *identity
      worker: *identity
  scheduler:
    allowed-failures: 10 # workers that may die under one task; most are preempted, through no fault of its own
  worker:
    profile:
      enabled: false # it walks the stack a hundred times a second, and Numba's compiler keeps a very deep one
  nanny:
    pre-spawn-environ: # by default, each scratch array goes back to the system and is faulted in again
      MALLOC_TRIM_THRESHOLD_: 268435456
      MALLOC_MMAP_THRESHOLD_: 33554432
