// What the library tells Clang's thread-safety analysis and ThreadSanitizer about its locks.
#pragma once

#if defined(__clang__)
#define MESAGATE_THREAD_SAFETY(attribute) __attribute__((attribute))
#else
#define MESAGATE_THREAD_SAFETY(attribute)
#endif

#define MESAGATE_CAPABILITY MESAGATE_THREAD_SAFETY(capability("mutex"))
#define MESAGATE_SCOPED_CAPABILITY MESAGATE_THREAD_SAFETY(scoped_lockable)
#define MESAGATE_GUARDED_BY(lock) MESAGATE_THREAD_SAFETY(guarded_by(lock))
#define MESAGATE_ACQUIRE(...) MESAGATE_THREAD_SAFETY(acquire_capability(__VA_ARGS__))
#define MESAGATE_TRY_ACQUIRE(...) MESAGATE_THREAD_SAFETY(try_acquire_capability(__VA_ARGS__))
#define MESAGATE_RELEASE(...) MESAGATE_THREAD_SAFETY(release_capability(__VA_ARGS__))
#define MESAGATE_UNANALYSED MESAGATE_THREAD_SAFETY(no_thread_safety_analysis)

#if defined(__SANITIZE_THREAD__)
#define MESAGATE_HAS_TSAN
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define MESAGATE_HAS_TSAN
#endif
#endif

#ifdef MESAGATE_HAS_TSAN
#include <sanitizer/tsan_interface.h>
#define MESAGATE_TSAN(call) call
#else
#define MESAGATE_TSAN(call) static_cast<void>(0)
#endif
