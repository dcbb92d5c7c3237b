//! The calls that differ between operating systems. Elsewhere than on Linux they do nothing, and
//! stalls are found from timer lateness alone.

pub(super) use imp::{become_idle_on, cut_timer_slack};

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod imp {
    //! Invariant 1: each call changes the calling thread only, and is given either no pointer or
    //! one to a local of the size that the call is told.

    /// Lets this thread's sleeps end on time rather than up to 50 µs late.
    pub(in super::super) fn cut_timer_slack() {
        // SAFETY: invariant 1; this option takes a number of nanoseconds.
        unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) };
    }

    /// Moves this thread to the `core`th core it may use, and makes it give way to every other
    /// thread. False if the priority could not be lowered.
    pub(in super::super) fn become_idle_on(core: usize) -> bool {
        let size = size_of::<libc::cpu_set_t>();
        // SAFETY: invariant 1. Both structures are plain integers, for which zero is valid, and
        // every index is below `CPU_SETSIZE`.
        unsafe {
            let mut cores: libc::cpu_set_t = std::mem::zeroed();
            libc::sched_getaffinity(0, size, &raw mut cores);
            let mut allowed =
                (0..libc::CPU_SETSIZE as usize).filter(|&i| libc::CPU_ISSET(i, &cores));
            if let Some(index) = allowed.nth(core) {
                libc::CPU_ZERO(&mut cores);
                libc::CPU_SET(index, &mut cores);
                libc::sched_setaffinity(0, size, &raw const cores);
            }
            let priority: libc::sched_param = std::mem::zeroed();
            libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_IDLE, &raw const priority)
                == 0
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod imp {
    pub(in super::super) fn cut_timer_slack() {}

    pub(in super::super) fn become_idle_on(_core: usize) -> bool {
        false
    }
}
