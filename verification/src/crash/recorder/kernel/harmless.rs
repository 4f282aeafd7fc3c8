//! The calls that are known to change no file's name, bytes or mode, and to make nothing durable.
//!
//! strace passes over these calls without stopping the program. Every other call is followed or
//! refused. Times and owners are no part of an image.

pub const CALLS: &[&str] = &[
    // Looking at files. None of these moves a file's position.
    "access faccessat faccessat2 stat lstat fstat newfstatat statx statfs fstatfs getdents \
     getdents64 getcwd readlink readlinkat pread64 preadv name_to_handle_at getxattr lgetxattr \
     fgetxattr listxattr llistxattr flistxattr inotify_init inotify_init1 inotify_add_watch \
     inotify_rm_watch",
    // Hints, locks and times. `sync_file_range` starts writeback, but promises nothing.
    "close flock fadvise64 readahead sync_file_range utime utimes utimensat futimesat",
    // A recorded file starts with no extended attributes, and gets none.
    "removexattr lremovexattr fremovexattr",
    // Memory.
    "brk munmap mincore mlock mlock2 munlock mlockall munlockall membarrier mbind get_mempolicy \
     set_mempolicy set_mempolicy_home_node migrate_pages move_pages pkey_alloc pkey_free \
     memfd_create memfd_secret map_shadow_stack mseal process_vm_readv",
    // Waiting. Linux AIO is refused when it is used.
    "futex futex_waitv futex_wait futex_wake futex_requeue poll ppoll select pselect6 \
     epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2 eventfd eventfd2 \
     pause wait4 waitid restart_syscall io_setup io_destroy io_getevents io_pgetevents io_cancel",
    // Clocks and signals.
    "time times gettimeofday clock_gettime clock_getres clock_nanosleep nanosleep alarm getitimer \
     setitimer timer_create timer_delete timer_gettime timer_settime timer_getoverrun \
     timerfd_create timerfd_gettime timerfd_settime adjtimex clock_adjtime kill tkill tgkill \
     sigaltstack signalfd signalfd4 rt_sigaction rt_sigpending rt_sigprocmask rt_sigqueueinfo \
     rt_sigreturn rt_sigsuspend rt_sigtimedwait rt_tgsigqueueinfo pidfd_open pidfd_send_signal",
    // Pipes, sockets and System V. A socket's name in the directory is refused when it is found.
    "pipe pipe2 socket socketpair bind listen accept accept4 connect shutdown getsockname \
     getpeername getsockopt setsockopt sendto sendmsg sendmmsg recvfrom shmget shmat shmdt shmctl \
     semget semop semtimedop semctl msgget msgsnd msgrcv msgctl mq_open mq_unlink mq_timedsend \
     mq_timedreceive mq_notify mq_getsetattr",
    // The process itself.
    "exit exit_group getpid getppid gettid getpgid getpgrp getsid setpgid setsid uname sysinfo \
     syslog getrandom getcpu getrusage getrlimit setrlimit prlimit64 getpriority setpriority \
     ioprio_get ioprio_set sched_yield sched_getaffinity sched_setaffinity sched_getattr \
     sched_setattr sched_getparam sched_setparam sched_getscheduler sched_setscheduler \
     sched_get_priority_max sched_get_priority_min sched_rr_get_interval prctl arch_prctl \
     personality rseq set_tid_address get_robust_list set_robust_list get_thread_area \
     set_thread_area modify_ldt kcmp perf_event_open riscv_hwprobe riscv_flush_icache",
    // Its rights.
    "getuid geteuid getresuid getgid getegid getresgid getgroups setuid setreuid setresuid \
     setfsuid setgid setregid setresgid setfsgid setgroups capget capset seccomp add_key \
     request_key keyctl landlock_create_ruleset landlock_add_rule landlock_restrict_self",
];

pub const FCNTLS: &str = "F_GETFD F_SETFD F_GETFL F_GETLK F_SETLK F_SETLKW F_OFD_GETLK \
    F_OFD_SETLK F_OFD_SETLKW F_GETLEASE F_SETLEASE F_NOTIFY F_GETOWN F_SETOWN F_GETOWN_EX \
    F_SETOWN_EX F_GETSIG F_SETSIG F_GET_SEALS F_GET_RW_HINT F_SET_RW_HINT F_DUPFD_QUERY \
    F_CREATED_QUERY";

pub const IOCTLS: &str = "FIOCLEX FIONCLEX FIONBIO FIOASYNC FIONREAD FIOQSIZE FIBMAP FIGETBSZ \
    FS_IOC_FIEMAP FS_IOC_GETFLAGS FS_IOC_GETVERSION FS_IOC_FSGETXATTR F2FS_IOC_GET_FEATURES";
