#pragma once

#include <cstring>
#include <type_traits>

#include "base/private_memory.h"

namespace mdtool {

// A vector of plain values in private memory. What cannot be added for lack of memory sets `failed()`, which stays set,
// so that a caller can check once at the end. Never make one a static: its destructor would run before the exit checks.
template <typename T>
class PrivateVector {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  PrivateVector() = default;
  ~PrivateVector() { UnmapPrivate(items_); }
  PrivateVector(const PrivateVector&) = delete;
  PrivateVector& operator=(const PrivateVector&) = delete;

  bool push_back(const T& item) {
    if (!reserve(size_ + 1)) return false;
    items_[size_++] = item;
    return true;
  }

  // New items are zero.
  bool resize(size_t size) {
    const size_t old_capacity = capacity_;
    if (!reserve(size)) return false;
    // Pages beyond the old capacity are fresh, and stay untouched.
    const size_t dirty_end = size < old_capacity ? size : old_capacity;
    if (dirty_end > size_) memset(static_cast<void*>(items_ + size_), 0, (dirty_end - size_) * sizeof(T));
    size_ = size;
    return true;
  }

  bool reserve(size_t count) { return count <= capacity_ || Grow(count); }
  void pop_back() { --size_; }
  void clear() { size_ = 0; }

  T& operator[](size_t index) const { return items_[index]; }
  T& back() const { return items_[size_ - 1]; }
  T* data() const { return items_; }
  T* begin() const { return items_; }
  T* end() const { return items_ + size_; }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  bool failed() const { return failed_; }

 private:
  bool Grow(size_t count) {
    constexpr size_t kLeastCount = 4000 / sizeof(T) + 1;
    if (count < 2 * capacity_) count = 2 * capacity_;
    if (count < kLeastCount) count = kLeastCount;
    void* items = count > SIZE_MAX / sizeof(T) ? nullptr : RemapPrivate(items_, count * sizeof(T));
    if (items == nullptr) {
      failed_ = true;
      return false;
    }
    items_ = static_cast<T*>(items);
    capacity_ = count;
    return true;
  }

  T* items_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
  bool failed_ = false;
};

}  // namespace mdtool
