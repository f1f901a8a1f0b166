// Options.cmake puts this before every source file of a hardened build. A -D option would clash with a level that the
// compiler or CXXFLAGS has already chosen, and would draw a warning in files that are not optimised.
#if defined(__OPTIMIZE__) && !defined(_FORTIFY_SOURCE)
#if defined(__clang__) || __GNUC__ >= 12
#define _FORTIFY_SOURCE 3
#else
#define _FORTIFY_SOURCE 2
#endif
#endif

#ifndef _GLIBCXX_ASSERTIONS
#define _GLIBCXX_ASSERTIONS 1
#endif
