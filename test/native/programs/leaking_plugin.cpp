// A C++ library for a C program: it brings libstdc++ in with RTLD_LOCAL.
extern "C" void plugin_leak() { new char[321]; }
