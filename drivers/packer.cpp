#include "drivers/packer.hpp"

namespace mesagate {

void Packer::add(const Datagram& description, const Arrival& arrival, BatchPtr& buffer) {
  if (open_ && open_->has_room(arrival.count(), arrival.size)) {
    std::copy_n(buffer->space().begin(), arrival.size, open_->space().begin());
  } else {
    flush();
    begin(std::move(buffer));
  }
  arrival.for_each([&](std::size_t /*offset*/, std::size_t length) { open_->claim(description, length); });
}

void Packer::add(const Datagram& datagram) {
  if (!open_ || !open_->has_room(1, datagram.payload.size())) {
    flush();
    begin(share_.take());
  }
  std::copy(datagram.payload.begin(), datagram.payload.end(), open_->space().begin());
  open_->claim(datagram, datagram.payload.size());
}

void Packer::begin(BatchPtr batch) {
  open_ = std::move(batch);
  open_->driver = driver_;
  open_->started = Clock::now();
}

void Packer::flush() {
  if (open_) inbox_.deliver(std::move(open_));
}

}  // namespace mesagate
